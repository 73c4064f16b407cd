"""The right columns, codes and orders, or a plain word."""

import ast
import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import ordmix
from benchmarks.populations import styled
from ordmix import OrdinalMixtureModel
from ordmix.exceptions import DataError, DataWarning
from tests.helpers import AGREEMENT, CASES, as_text, case, items_of


@pytest.mark.parametrize("name", ["labelled-missing-code.sav", "zipped-spss.zip"])
def test_a_code_works_as_its_label_does(name):
    frame = case(name)
    with pytest.warns(DataWarning, match=r"missing_values=\[-9\]") as found:
        OrdinalMixtureModel(frame)
    assert len(found) == 1
    for missing in (-9, "Item nonresponse"):
        assert OrdinalMixtureModel(frame, missing_values=missing).levels["q1"] == AGREEMENT
    with pytest.warns(DataWarning, match="-8, which matches no answer"):
        OrdinalMixtureModel(frame, missing_values=[-9, -8])


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("zero-is-no-answer.tsv", r"missing_values=\[0\]"),
        ("code-beyond-the-end.csv", r"missing_values=\['8'\]"),
        ("codes-out-of-order.sav", r"'q3' .* levels=\{'q3': \['Strongly disagree'"),
    ],
)
def test_doubtful_codes_get_one_warning_whose_advice_works(name, advice):
    with pytest.warns(DataWarning, match=advice) as found:
        OrdinalMixtureModel(case(name))
    found = [warning for warning in found if warning.category is not ResourceWarning]
    assert len(found) == 1
    options = eval(f"dict({str(found[0].message).rpartition('pass ')[2][:-1]})")
    assert (
        len({str(levels) for levels in OrdinalMixtureModel(case(name), **options).levels.values()})
        == 1
    )


@pytest.mark.parametrize("code", [0, 6])
def test_an_end_that_does_not_behave_as_one_is_offered_as_missing(code):
    frame = styled(0, 1000)[0]
    frame = frame.mask(np.random.default_rng(1).random(frame.shape) < 0.05, code)
    with pytest.warns(DataWarning, match=rf"missing_values=\[{code}\]"):
        OrdinalMixtureModel(frame)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("cuts", "lowest"),
    [
        (np.linspace(-2.6, 1.6, 10), 0),
        ([0.3, 1, 1.6], 0),
        ([-2.3, -1.2, 0, 1], 0),
        ([-1.9, -0.3], 0),
        ([0.4, 1.3], 0),
        ([-0.5, 1.4], 1),
        ([-2, -1, -0.5, 0, 0.4, 0.8, 1.2, 1.7], -1),
        ([0.2], 0),
        ([-2, -0.8, 0.3, 1.2], -2),
    ],
)
def test_clean_scales_get_no_warning(cuts, lowest, seed):
    rng = np.random.default_rng(seed)
    latent = 0.7 * rng.normal(size=(800, 1)) + 0.7 * rng.normal(size=(800, 8))
    frame = pd.DataFrame(np.digitize(latent, cuts) + lowest).add_prefix("q")
    assert OrdinalMixtureModel(frame, 1).levels["q0"][0] == lowest
    assert items_of(frame) == list(frame)
    assert not ordmix.inspect(frame)["missing_values"].sum()


def test_lists_of_choices_stay_text(tmp_path):
    assert "1,2" in case("select-all.csv")["channels"].tolist()
    (tmp_path / "a.csv").write_text('a,b,c\n"1,2","1,060","1,5"\n3,75,"2,5"\n"1,3",8,3\n')
    with pytest.warns(DataWarning, match="decimal mark was taken"):
        assert ordmix.read(tmp_path / "a.csv").iloc[0].tolist() == ["1,2", 1060, 1.5]


def test_background_and_metadata_are_not_items():
    table = ordmix.inspect(CASES / "background-columns.csv")
    assert table["role"].tolist() == ["other"] * 2 + ["item"] * 4 + ["background"] * 4
    assert table["reason"].all()
    frame = case("nominal-and-count.sav")
    assert items_of(frame) == ["q1", "q2", "q3", "q4", "q5"]
    with pytest.raises(DataError, match=r"declares it nominal.*nominal=\['party'\]"):
        OrdinalMixtureModel(frame.drop(columns="children"))
    results = OrdinalMixtureModel.from_formula(
        "q1 + q2 + q3 + q4 ~ children", frame, covariance="diagonal"
    ).fit()
    assert results.membership().params.index.tolist() == ["Intercept", "children"]


@pytest.mark.parametrize(
    "names",
    [
        ["Status", "Duration (in seconds)", "Q5_Click Count", "DistributionChannel"],
        ["Collector ID", "Custom Data 1"],
        ["lastpage", "startlanguage", "seed"],
        ["record_id", "redcap_event_name", "mood_complete"],
    ],
)
def test_platforms_metadata_is_known_even_on_the_items_scale(answers, names):
    frame = answers.assign(
        **dict.fromkeys(names, answers["x1"].to_numpy()[::-1]), pweight=answers["x2"] / 3
    )
    assert ordmix.inspect(frame)["role"].tolist() == ["item"] * 5 + ["other"] * len(names) + [
        "weight"
    ]


def test_evident_orders_and_midpoints():
    with pytest.raises(DataError, match=r"pass missing_values=\['-99'\]\.$"):
        OrdinalMixtureModel(case("evident-orders.csv"))
    levels = OrdinalMixtureModel(case("evident-orders.csv"), missing_values=-99).levels
    assert [(order[0], order[-1]) for order in levels.values()] == [
        ("A1", "A5"),
        ("Unchecked", "Checked"),
        ("Not at all likely", "Extremely likely"),
        ("Strongly disagree (1)", "Strongly agree (5)"),
        ("Disagree", "Strongly agree"),
    ]
    assert len(OrdinalMixtureModel(case("dotted-midpoints.sav")).levels["q1"]) == 5
    declared = pd.CategoricalDtype(["No", "Not sure", "Yes"], ordered=True)
    frame = as_text(styled(0, 100)[0].iloc[:, :3].clip(2, 4) - 1, declared.categories).astype(
        declared
    )
    assert OrdinalMixtureModel(frame, 1).levels["q0"] == ["No", "Not sure", "Yes"]


@pytest.mark.parametrize(
    ("scale", "blank"),
    [
        (
            (
                "Very unfairly; Somewhat unfairly; Neither fairly nor unfairly; Somewhat fairly; "
                "Very fairly"
            ),
            "Never been (N/A)",
        ),
        (
            (
                "Totalmente en desacuerdo; En desacuerdo; Ni de acuerdo ni en desacuerdo; De "
                "acuerdo; Totalmente de acuerdo"
            ),
            "NS/NC",
        ),
        ("Muy insatisfecho/a; Insatisfecho/a; Neutral; Satisfecho/a; Muy satisfecho/a", "No sabe"),
        (
            (
                "Pas du tout d\u2019accord; Plutôt pas d'accord; Ni d'accord ni pas d'accord; "
                "Plutôt d'accord; Tout à fait d'accord"
            ),
            "Ne sait pas",
        ),
        ("Jamais; Rarement; Parfois; Souvent; Toujours", "Sans opinion"),
        (
            (
                "Stimme überhaupt nicht zu; Stimme eher nicht zu; Teils/teils; Stimme eher zu; "
                "Stimme voll und ganz zu"
            ),
            "Weiß nicht",
        ),
        (
            "Sehr unzufrieden; Eher unzufrieden; Weder noch; Eher zufrieden; Sehr zufrieden",
            "Keine Angabe",
        ),
        (
            (
                "Discordo totalmente; Discordo; Não concordo nem discordo; Concordo; Concordo "
                "totalmente"
            ),
            "Não sei",
        ),
        ("Nunca; Raramente; Às vezes; Frequentemente; Sempre", "Prefiro não responder"),
        (
            (
                "Per niente d'accordo; Poco d'accordo; Abbastanza d'accordo; Molto d'accordo; Del "
                "tutto d'accordo"
            ),
            "Non so",
        ),
        (
            (
                "Molto insoddisfatto; Insoddisfatto; Né soddisfatto né insoddisfatto; Soddisfatto; "
                "Molto soddisfatto"
            ),
            "Non risponde",
        ),
    ],
)
def test_scales_and_non_answers_in_six_languages(answers, scale, blank):
    frame = as_text(answers, scale.split("; "))
    frame.iloc[:9, 1] = blank
    found = ordmix.inspect(frame).loc["x2"]
    assert (found["levels"], found["missing_values"]) == (scale.split("; "), [blank])


def test_questions_are_shown_and_a_stem_only_once():
    frame = case("question-texts.sav")
    results = OrdinalMixtureModel(frame.drop(columns="years"), covariance="diagonal").fit()
    assert "v1: Satisfaction with the town library" in str(results.summary())
    assert "library" in results.plot_profiles().axes[0].get_title()
    text = str(OrdinalMixtureModel(case("long-stem.csv"), covariance="diagonal").fit().summary())
    assert text.count("Below are several things") == 1
    assert "\nBenches " in text


@pytest.mark.parametrize(
    ("scale", "missing"),
    [(["Somewhat relevant", "Very relevant"], []), (["Disagree", "Agree"], ["Not relevant"])],
)
def test_not_relevant_is_an_answer_only_on_a_scale_of_relevance(scale, missing):
    codes = np.random.default_rng(0).integers(3, size=(200, 4))
    found = ordmix.inspect(pd.DataFrame(np.array(["Not relevant", *scale])[codes]).add_prefix("q"))
    assert found.loc["q0", "missing_values"] == missing
    assert found.loc["q0", "levels"] == ["Not relevant"] * (not missing) + scale


@pytest.mark.parametrize(("code", "rate"), [(0, 0.004), (3, 0.06), (-1, 0.7)])
def test_a_code_beside_two_answers_is_offered_as_missing(code, rate):
    frame = (styled(0, 1000)[0] > 3) + 1
    frame = frame.mask(np.random.default_rng(1).random(frame.shape) < rate, code)
    with pytest.warns(DataWarning, match=rf"missing_values=\[{code}\]"):
        OrdinalMixtureModel(frame)


def test_a_common_negative_code_does_not_cast_doubt_on_the_scales_top():
    frame, probabilities = styled(0, 1000)[0], np.random.default_rng(1).random((1000, 12))
    with pytest.warns(DataWarning, match=r"missing_values=\[-1, 0\]"):
        OrdinalMixtureModel(frame.mask(probabilities < 0.8, -1).mask(probabilities < 0.001, 0))


def test_two_batteries_codes_get_one_warning_that_spares_each_others_answers():
    frame, gaps = styled(0, 1000)[0], np.random.default_rng(1).random((1000, 6)) < 0.05
    first = frame.iloc[:, :6].mask(gaps, 9).add_prefix("a")
    second = (frame.iloc[:, 6:] * 2 - (frame.iloc[:, :6].to_numpy() > 3)).mask(gaps, 99)
    both = first.join(second)
    with pytest.warns(DataWarning) as caught:
        OrdinalMixtureModel(both)
    (warning,) = caught
    advice = ast.literal_eval(re.search(r"missing_values=(.*)\.$", str(warning.message))[1])
    levels = OrdinalMixtureModel(both, missing_values=advice).levels
    assert [levels["aq0"], levels["q6"]] == [[*range(1, 6)], [*range(1, 11)]]


def test_advice_spares_a_labelled_answer_with_the_same_code(tmp_path):
    frame = styled(0, 400)[0]
    frame = (frame.iloc[:, :4].add_prefix("a") + 5).join(frame.iloc[:, 4:8].replace(3, 9))
    labels = {
        name: {k: f"step {'vwxyz'[k - 6]}" for k in range(6, 11)} for name in frame.columns[:4]
    }
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels=labels)
    with pytest.warns(DataWarning, match=r"missing_values=\{'q4': \[9\]"):
        OrdinalMixtureModel(ordmix.read(tmp_path / "a.sav").replace({"q4": {4: 3, 5: 4}}))


def test_items_with_their_timings_between_them_are_a_battery():
    frame, rng, columns = styled(0, 300)[0], np.random.default_rng(0), {}
    positions = rng.permuted(np.tile(np.arange(1, 11), (300, 1)), axis=1)
    for k in range(10):
        columns |= {f"Q{k}A": frame[f"q{k}"], f"Q{k}I": positions[:, k], f"Q{k}E": rng.random(300)}
    others = (frame.iloc[:, 6:] > 3).astype(int).add_prefix("yes")
    found = items_of(pd.DataFrame(columns).join(others))
    assert found == [f"Q{k}A" for k in range(10)]


def test_many_repeated_items_get_one_warning():
    frame = styled(0, 300)[0]
    with pytest.warns(DataWarning, match="identical.*11 more pairs") as caught:
        OrdinalMixtureModel(frame.join(frame.add_prefix("copy ")))
    assert len(caught) == 1


def test_the_table_of_inspect_is_a_codebook_too():
    frame = styled(0, 300)[0].iloc[:, :6].assign(weight=np.linspace(0.5, 2, 300))
    book = ordmix.inspect(frame)
    book.loc["q5", "role"], book.at["q0", "missing_values"] = "background", [5]
    book.at["q0", "levels"] = [4, 3, 2, 1]
    with pytest.warns(DataWarning, match="'weight' is the sampling weight"):
        found = ordmix.analyze(frame, 2, codebook=book)
    by_hand = OrdinalMixtureModel(
        frame.drop(columns="q5"),
        weights="weight",
        levels={"q0": [4, 3, 2, 1]},
        missing_values={"q0": [5]},
    )
    assert found.best.model.levels == by_hand.levels
    assert found.continuum.llf == pytest.approx(ordmix.analyze(by_hand, 2).continuum.llf)
    with pytest.raises(TypeError, match="codebook must be"):
        ordmix.analyze(frame, codebook={"q5": "background"})
