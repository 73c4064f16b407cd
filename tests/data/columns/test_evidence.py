"""Items are chosen by their answers, and whatever is left out is named."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import ordmix
from benchmarks.populations import styled
from ordmix.exceptions import DataError, DataWarning
from tests.helpers import CASES, as_text, case, items_of


def numbered(stem, last):
    return [f"{stem}{k}" for k in range(1, last + 1)]


@pytest.fixture
def ratings():
    return styled(0, 300, 0)[0].iloc[:, :6]


@pytest.mark.parametrize(
    ("name", "items"),
    [
        ("lettered_batteries.sav", [f"Q7{letter}" for letter in "ABCDEF"]),
        ("flags_as_items.csv", numbered("qual_", 8) + numbered("stay_", 4)),
        ("stray_values.csv", ["worry", "gloom", "sleep", "fatigue", "checking"]),
        ("twins_and_order.csv", [f"{name}_num" for name in numbered("s", 6)]),
        ("long_panel.csv", numbered("mood", 6)),
    ],
)
def test_the_batteries_are_the_items(name, items):
    assert items_of(case(name)) == items


@pytest.mark.parametrize(
    ("name", "item", "ends", "missing"),
    [
        ("codes_ignored.sav", "val1", ("Exactly my sort", "The opposite of my sort"), []),
        ("wrong_order_guess.csv", "listed_0", (None, "extremely important"), []),
        ("signed_scale.csv", "Q9_4", (-3, 3), []),
        ("zero_code.csv", "Q1", (1, 4), [0]),
        (
            "kobo_codes.csv",
            "_1_Is_the_bus_good_enough",
            ("1___not_one_bit", "5___fully"),
            ["don_t_know"],
        ),
    ],
)
def test_orders_come_from_codes_and_words(name, item, ends, missing):
    row = ordmix.inspect(case(name)).loc[item]
    assert (row["role"], row["levels"][-1]) == ("item", ends[1])
    assert ends[0] in (None, row["levels"][0])
    assert [x for x in row["missing_values"] if isinstance(x, str) or not x % 1] == missing


def test_answers_in_two_languages_are_ordered_by_either(ratings):
    words = ["Nul / Very bad", "Moche / Bad", "Chouette / Good", "Super / Very good"]
    frame = as_text(ratings, [*words, "Je ne sais pas / Don't know"])
    row = ordmix.inspect(frame).loc["q0"]
    assert row["levels"] == words


@pytest.mark.parametrize("item", ["q0", "q2"])
@pytest.mark.parametrize(
    ("cell", "n_rows"),
    [("#DIV/0!", 1), ("#VALUE!", 30), ("#¡VALOR!", 30), ("Err:502", 30), ("3-4", 1), ("4/5", 1)],
)
def test_a_spreadsheets_errors_and_double_ticks_do_not_cost_an_item(ratings, item, cell, n_rows):
    frame = ratings.astype(object).assign(sex=np.tile(["f", "m"], 150))
    frame.loc[: n_rows - 1, item] = cell
    row = ordmix.inspect(frame).loc[item]
    assert (row["role"], row["levels"]) == ("item", [1, 2, 3, 4, 5])
    assert row["missing_values"] == [cell]


def test_a_battery_of_numbers_may_have_an_answer_in_words(ratings):
    frame = ratings.astype(object).assign(sex=np.tile(["f", "m"], 150))
    frame.loc[0, "q2"] = "none"
    row = ordmix.inspect(frame).loc["q2"]
    assert (row["role"], row["levels"]) == ("item", ["none", 1, 2, 3, 4, 5])


def test_a_few_typed_words_do_not_cost_an_item(ratings):
    frame = ratings.astype(object).assign(sex=np.tile(["f", "m"], 150))
    frame.loc[:1, "q2"] = ["Five", "a"]
    row = ordmix.inspect(frame).loc["q2"]
    assert (row["role"], row["levels"]) == ("item", [1, 2, 3, 4, 5])
    assert set(row["missing_values"]) == {"Five", "a"}


def test_rankings_in_words_and_boxes_of_one_choice_are_no_items(ratings):
    rng = np.random.default_rng(0)
    ranks = rng.permuted(np.tile(["find", "sort", "talk", "test"], (300, 1)), axis=1)
    boxes = np.eye(4, dtype=int)[rng.integers(4, size=300)]
    boxes[0] = 1
    others = pd.DataFrame(ranks).add_prefix("rank").join(pd.DataFrame(boxes).add_prefix("home"))
    assert items_of(ratings.join(others).assign(age=rng.normal(40, 9, 300))) == list(ratings)


def test_bare_codes_outside_any_grid_are_offered(ratings, run):
    frame = ratings.add_prefix("Q1_").assign(age=np.arange(300) % 60 + 18.0)
    frame.insert(6, "stance", np.minimum(ratings.iloc[:, :3].sum(axis=1) // 4, 3))
    frame.to_csv("a.csv", index=False)
    assert "'stance': it is a rating in no battery" in run("fit a.csv --covariance diagonal")[2]


def test_copies_totals_and_repeated_rows_are_named():
    frame = styled(0, 300, 0)[0].assign(age=np.arange(300) % 60 + 18.5)
    frame = frame.assign(again=6 - frame.q1, score=frame.iloc[:, :12].sum(axis=1))
    with pytest.warns(DataWarning) as said:
        ordmix.analyze(pd.concat([frame, frame[8:9]], ignore_index=True), 2, n_factors=1)
    text = " ".join(str(warning.message) for warning in said)
    assert "'again' was left out: it is a copy of 'q1'" in text
    assert "'score' was left out: it is a total" in text
    assert "data: 301, counting from 1" in text


def test_previews_and_blank_rows_are_marked_in_the_output(run):
    assert run(f"analyze {CASES / 'previews_and_blanks.csv'} --clusters 2 --output o.csv")[0] == 0
    marks = pd.read_csv("o.csv")["left_out"].value_counts().to_dict()
    assert marks == {"a preview or a test": 20, "no answer at all": 15}


def test_exclude_and_where_equal_a_smaller_frame(ratings):
    frame = ratings.assign(site=np.tile(["a", "b", "c"], 100))
    options = {"n_clusters": 2, "n_factors": 1, "response_style": False}
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        found = ordmix.analyze(frame, exclude="q0", where={"site": ["a", "b"]}, **options)
    alone = ordmix.analyze(ratings[frame.site != "c"].drop(columns="q0"), **options)
    assert found.continuum.nobs == 200
    assert found.continuum.llf == pytest.approx(alone.continuum.llf, abs=0.01)
    with pytest.raises(DataError, match="'site' never is"):
        ordmix.analyze(frame, where={"site": "d"})


def test_too_many_named_items_are_refused_before_any_is_judged(monkeypatch):
    monkeypatch.delattr("ordmix._data.intake.intake.judge")
    frame = pd.DataFrame(np.ones((5, 5000))).add_prefix("q")
    with pytest.raises(DataError, match="500"):
        ordmix.analyze(frame, items=list(frame))


@pytest.mark.parametrize(
    "name",
    [
        "kobo_codes.csv",
        "long_panel.csv",
        "signed_scale.csv",
        "stray_values.csv",
        "zero_code.csv",
    ],
)
def test_all_advice_works_when_pasted(name, run):
    command = f"fit {CASES / name} --covariance diagonal --starts 2 "
    advised = re.findall(r"pass (--.*?)\.(?= [A-Z]|$)", run(command)[2], re.MULTILINE)
    assert advised
    for advice in advised:
        status, _, err = run(command + advice)
        assert (status, f"pass {advice}." in err) == (0, False)
