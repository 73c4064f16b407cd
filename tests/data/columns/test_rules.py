"""What goes before a name, what only looks like a battery, and how answers are ordered."""
# ruff: noqa: RUF001

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ordmix
from ordmix import OrdinalMixtureModel
from ordmix._data.answers.keys import answer_key
from ordmix._data.answers.ordering import text_order
from ordmix.exceptions import DataError, DataWarning
from tests.helpers import AGREEMENT, as_text, items_of

N = 500


def battery(stem, seed=0, size=6, cuts=(-1.2, -0.4, 0.4, 1.2)):
    rng = np.random.default_rng(seed)
    latent = 0.8 * rng.normal(size=(N, 1)) + 0.6 * rng.normal(size=(N, size))
    return pd.DataFrame(np.digitize(latent, cuts) + 1, columns=range(1, size + 1)).add_prefix(stem)


def order_of(labels):
    keys = {answer_key(label): label for label in labels}
    return [keys[key] for key in text_order(list(keys))]


@pytest.mark.parametrize(
    "text",
    [
        "6 mo; 1 yr; 2 yr",
        "Menos de 6 meses; 6 meses a 1 año; 2-3 años; Más de 3 años",
        "2 semaines; 6 semaines; 3 mois",
        "1-2 times a month; 1-2 times a week; 3+ times a week",
        "$500; $10k-20k; $1 million",
        "day -14; day -7; day -1; day 3",
        "wave-1; wave-2; wave-10",
        "Q4 2019; Q1 2020; Q2 2020",
        "2019-12; 2020-03; 2021-01",
        "-2 Bof; -1 Mouais; 0 Eh; +1 Ah",
        "18以下; 18~20; 27以上",
        "Never; Every few months; Monthly; Weekly; Daily",
        "No; Neutral; Yes",
    ],
)
@given(data=st.data())
def test_evident_orders(text, data):
    assert order_of(data.draw(st.permutations(text.split("; ")))) == text.split("; ")


@pytest.mark.parametrize(
    "text",
    [
        "4 weeks pre; 1 weeks post; 8 weeks post",
        "FY98; FY99; FY00",
        "6 kuukautta; 1 vuosi; 2 vuotta; 12 vuotta",
        "2 km; 3 hours",
        "500-1k; 2k-3k",
    ],
)
def test_numbers_order_nothing_if_the_rest_differs(text):
    assert order_of(text.split("; ")) == []


@pytest.mark.parametrize(
    "text",
    [
        "KESİNLİKLE KATILMIYORUM; Katılmıyorum; Kararsızım; Katılıyorum; Tamamen katılıyorum; "
        "Fikrim yok",
        "A.非常不同意; B.不同意; C.一般; D.同意; E.非常同意; (跳过)",
        "全くそう思わない; あまりそう思わない; どちらともいえない; ややそう思う; "
        "とてもそう思う; わからない",
        "전혀 그렇지 않다; 그렇지않다; 보통이다; 그렇다; 매우 그렇다; 잘 모르겠다",
        "Sangat Tidak Setuju; Tidak Setuju; Ragu-ragu; Setuju; Sangat Setuju; Tidak tahu",
        "Никогда; Редко; Иногда; Часто; Всегда; Затрудняюсь ответить",
        "Zdecydowanie nie; Raczej nie; Ani tak, ani nie; Raczej tak; Zdecydowanie tak; Nie dotyczy",
        "Helemaal oneens; Oneens; Neutraal; Eens; Helemaal eens; Weet ik niet",
        "لا اوافق بشدة; لا أوافق; محايد; أوافق; أوافق بشده; لا أعرف",
        "(0) None; (1) Slight; (2) Some; (3) Serious; (4) Blocking; N/A - not used",
        "Strongly disagree; Disagree; Neutral; Agree; Strongly agree; I take the bus",
    ],
)
def test_scales_in_many_languages_and_what_is_no_answer(text):
    *scale, other = text.split("; ")
    frame = as_text(battery("q"), scale)
    frame.loc[7, "q3"] = other
    assert ordmix.inspect(frame).loc["q3", ["levels", "missing_values"]].tolist() == [
        scale,
        [other],
    ]


def test_a_stray_answer_is_named_in_the_first_message():
    frame = as_text(battery("q"), AGREEMENT)
    frame.loc[7, "q3"] = "I take the bus"
    with pytest.raises(DataError, match=r"pass missing_values=\['I take the bus'\]"):
        OrdinalMixtureModel(frame)


@pytest.mark.parametrize("unrelated", [True, False])
def test_a_numbered_last_answer_is_doubted_if_it_is_no_end(unrelated):
    words = ["1. Paid on time", "2. Paid late", "3. Could not pay", "4. We had no such bill"]
    codes = battery("bill", cuts=(0.3, 1, 1.5))
    if unrelated:
        codes = codes.clip(upper=3).mask(battery("bill", 1) > 2, 4)
    found = ordmix.inspect(as_text(codes, words)).iloc[0]
    assert found["missing_values"] == words[3:] * unrelated


@pytest.mark.parametrize("stem", ["attention_", "state", "religion", "treatment_"])
def test_answers_overrule_names(stem):
    frame = battery(stem).join(battery("mood", 1))
    assert items_of(frame) == list(frame)


def test_levels_do_not_change_the_items(run):
    words, asked = ["MD", "D", "N", "A", "MA"], pd.Series(np.arange(N) % 5 < 2)
    boxes = as_text(battery("t", cuts=(0.2,)), ["No", "Sí"]).where(asked, "N/A", axis=0)
    boxes.columns = [f"t[O{k}]" for k in range(6)]
    as_text(battery("q"), words).join(boxes).to_csv("a.csv", index=False)
    for more in ("", f"--levels {','.join(words)}"):
        assert "Using 6 items" in run(f"fit a.csv --covariance diagonal --starts 1 {more}")[2]


@pytest.mark.parametrize("roster", [True, False])
def test_labelled_choices_that_repeat_are_no_battery(tmp_path, roster):
    rng, reasons = np.random.default_rng(0), ["Away", "Ill", "Dog", "Locked", "Busy", "Moved"]
    usual, fresh = rng.integers(1, 7, (N, 1)), rng.integers(1, 7, (N, 8))
    calls = pd.DataFrame(np.where(rng.random((N, 8)) < 0.7, usual, fresh)).add_prefix("call")
    calls = calls.mask(roster & (np.arange(8) > rng.geometric(0.3, (N, 1))))
    labels = {name: dict(enumerate(reasons, 1)) for name in calls}
    labels |= {name: dict(enumerate("vwxyz", 1)) for name in battery("q")}
    pyreadstat.write_sav(calls.join(battery("q")), tmp_path / "a.sav", variable_value_labels=labels)
    assert items_of(ordmix.read(tmp_path / "a.sav")) == list(battery("q"))


def test_dummies_part_rankings_and_bands_of_a_total_are_no_items():
    rng, ratings = np.random.default_rng(0), battery("q")
    facts = pd.DataFrame({"job": rng.choice(list("abc"), N)}).assign(home=lambda x: x.job + "x")
    ranks = pd.DataFrame(rng.permuted(np.tile(np.arange(1, 9), (N, 1)), axis=1)).add_prefix("r")
    total = ratings.sum(axis=1)
    frame = ratings.assign(band=np.digitize(total, [12, 18, 24]), score=total).join(facts)
    frame = frame.join(pd.get_dummies(facts, prefix_sep="", dtype=int)).join(ranks[ranks < 5])
    assert items_of(frame) == list(ratings)


def test_a_total_among_named_items_is_found_once_for_the_warning_and_the_search():
    frame = battery("q").assign(score=lambda x: x.sum(axis=1))
    with pytest.warns(DataWarning, match="'score' is a total or mean of 'q1'"):
        model = OrdinalMixtureModel(frame, continuous="score", covariance="diagonal")
    found = ordmix.analyze(model, 2, n_factors=1, response_style=False, n_starts=2)
    assert list(found.best.model.levels) == list(battery("q"))


def test_a_code_beside_ratings_is_no_item():
    ratings = battery("q")
    assert items_of(ratings.assign(**{"course code": ratings.q1 * 3 % 4})) == list(ratings)


@pytest.mark.parametrize("name", ["weight1_trim", "sexage3weight", "ponderação", "peso", "가중치"])
def test_weights_are_known_by_their_usual_names(name):
    frame = battery("q").assign(**{name: np.linspace(0.5, 1.5, N)})
    assert ordmix.inspect(frame).loc[name, "role"] == "weight"


def test_imputations_are_no_waves(run):
    copies = [battery("q").assign(id=range(N), _mi_m=m) for m in range(3)]
    pd.concat(copies).to_csv("a.csv", index=False)
    said = run("fit a.csv --covariance diagonal --starts 1")[2]
    assert ("--where _mi_m=1" in said, "--wave" in said) == (True, False)


@pytest.fixture(scope="module")
def continuum():
    return OrdinalMixtureModel(battery("q"), 1, n_factors=1).fit(n_starts=1)


def waves_of(continuum, waves):
    found = continuum.transitions(np.arange(N) // 2, waves)
    return list(found.estimates().index.unique(0))


def test_waves_are_ordered_as_answers_are(continuum, tmp_path):
    assert waves_of(continuum, ["3 mo", "6 wk"] * (N // 2)) == ["6 wk", "3 mo"]
    with pytest.raises(DataError, match="no evident order"):
        waves_of(continuum, ["FY99", "FY00"] * (N // 2))
    chosen = pd.Categorical(["Fall", "Spring"] * (N // 2), ["Spring", "Fall"])
    assert waves_of(continuum, pd.Series(chosen)) == ["Spring", "Fall"]
    table = pa.table({"wave": pa.array(["T2", "T1"] * (N // 2)).dictionary_encode()})
    assert waves_of(continuum, table) == ["T1", "T2"]
    options = {"variable_value_labels": {"wave": {1: "April", 2: "May"}}}
    options["variable_measure"] = {"wave": "nominal"}
    pyreadstat.write_sav(pd.DataFrame({"wave": [2, 1] * (N // 2)}), tmp_path / "a.sav", **options)
    assert waves_of(continuum, ordmix.read(tmp_path / "a.sav")["wave"]) == ["April", "May"]


def test_groups_are_without_stray_spaces_and_missing_codes(continuum):
    found = continuum.groups(["UK", "UK ", "FR", "FR"] * (N // 4))
    assert list(found.estimates().index.unique(0)) == ["FR", "UK"]
    frame = battery("q").assign(site=[1, 2, 3, -99] * (N // 4))
    with pytest.warns(DataWarning, match="Taken as no group: -99"):
        analysis = ordmix.analyze(frame, 2, group="site", n_factors=1, response_style=False)
    with pytest.warns(DataWarning, match="125 rows with no value"):
        assert list(analysis.groups.estimates().index.unique(0)) == [1, 2, 3]


def test_parts_of_a_fixed_total_are_no_ratings():
    shares = np.random.default_rng(0).multinomial(4, [0.3, 0.3, 0.4], N)
    frame = battery("q").assign(age=np.arange(N) % 60 + 18)
    frame[["low", "middle", "high"]] = shares
    assert items_of(frame) == list(battery("q"))


def test_a_rating_stays_though_it_is_noise_or_lacks_an_answer():
    rng, often = np.random.default_rng(0), np.array(["Never", "Sometimes", "Often"])
    grid = battery("use", cuts=(-0.5, 0.5)).map(lambda code: often[code - 1])
    grid["use7"] = rng.choice(often[1:], N)
    frame = grid.assign(**{f"note{k}": np.arange(N).astype(str) + "." * k for k in (1, 2)})
    frame[["pet", "town"]] = rng.choice(["ash", "elm", "oak"], (N, 2))
    frame["How often do you cycle?"] = rng.choice(often, N)
    assert items_of(frame) == [*grid, "How often do you cycle?"]


def test_labelled_choices_among_grids_get_a_word_and_keep_their_codes(tmp_path, run):
    answers = battery("q", size=10).to_numpy()
    frame = pd.DataFrame(answers[:, :6], columns=[f"Dom_5_{k}" for k in range(6)])
    frame[["Dom_6", "Dom_7", "Dom_8"]] = answers[:, 6:9]
    frame["Dom_9"] = answers[:, 9] + 2 * (np.arange(N) % 2) * (answers[:, 9] > 3)
    labels = {
        f"Dom_{k}": {code: f"kind {'abcde'[code - 1]}{'xyz'[k - 6]}" for code in range(1, 6)}
        for k in (6, 7, 8)
    }
    labels["Dom_9"] = {code: str(1999 + code) for code in range(1, 8)}
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels=labels)
    assert ordmix.inspect(tmp_path / "a.sav")["missing_values"].map(len).sum() == 0
    assert "Dom_6:Dom_8" in run("fit a.sav --clusters 1")[2].partition("unordered choices")[2]
