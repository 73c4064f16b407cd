"""What the app's controls do to the choices, without a browser."""

import json
import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ordmix
from benchmarks import growth, panels
from benchmarks.populations import questionnaire
from ordmix._cli import job
from ordmix._cli.app import opening
from ordmix._cli.app.edits import Action, edited
from ordmix._cli.app.wording import PAGE
from ordmix._cli.choices import Choices, Naming
from ordmix._cli.choices_file import read_choices, save_choices
from ordmix._cli.namings import names_for, profiles_of, with_names
from ordmix.exceptions import DataError
from tests.cli.user import User
from tests.helpers import as_text


@pytest.fixture
def user(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return User(tmp_path / "desk")


def ratings(n=352):
    return questionnaire(n, 8, 2).set_axis([f"q{k}" for k in range(8)], axis=1)


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    path = tmp_path_factory.mktemp("state") / "data.csv"
    ratings().assign(sex=["f", "m"] * 176).to_csv(path, index=False)
    return opening.opened(path, {}, None).state


def actions(do, **fields):
    return st.fixed_dictionaries({"do": do, **fields}).map(lambda given: Action(**given))


ANSWER = st.integers(1, 5)
COLUMNS = st.lists(st.sampled_from([f"q{k}" for k in range(8)]), min_size=1, unique=True)
ACTIONS = st.one_of(
    actions(st.just("tick"), columns=COLUMNS, value=st.booleans()),
    actions(st.just("order"), columns=COLUMNS, value=st.permutations(range(1, 6))),
    actions(st.just("no_answer"), columns=COLUMNS, answer=ANSWER, value=st.booleans()),
    actions(st.just("merge"), columns=COLUMNS, answer=ANSWER, value=ANSWER),
    actions(st.just("like"), columns=COLUMNS, value=st.just("q0")),
    actions(st.just("scale"), columns=COLUMNS, value=st.text(max_size=5)),
    actions(st.just("use"), name=st.just("outcomes"), columns=COLUMNS, value=st.booleans()),
    actions(st.just("set"), name=st.just("group"), value=st.sampled_from(["sex", None])),
    actions(
        st.just("rows"),
        columns=st.just(["sex"]),
        name=st.sampled_from(["answer", "all", "keeps_blanks", ""]),
        answer=st.sampled_from(["f", "m"]),
        value=st.booleans(),
    ),
)


@given(st.lists(ACTIONS, max_size=12))
def test_any_action_can_be_repeated_and_any_choices_come_back_from_their_file(state, actions):
    table, choices = state
    for action in actions:
        choices = edited(table, choices, action)
        assert edited(table, choices, action) == choices
    for column in choices.columns.values():
        assert not {x for x, _ in column.merged} & {x for _, x in column.merged}
    save_choices(choices, path := table.source.path.with_name("choices.json"))
    assert opening.loaded(path, state).state.choices == choices


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 3}, "A newer ordmix"),
        ({"n_clusters": "3"}, "'3' is no value for n_clusters"),
        ({"segment_by": "level"}, "'level' is no value for segment_by"),
        ({"columns": [{"column": "q0"}]}, "damaged"),
    ],
)
def test_damaged_choices_are_refused(state, tmp_path, change, cause):
    save_choices(state.choices, path := tmp_path / "choices.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(DataError, match=cause):
        read_choices(path)


def test_an_old_codebook_loads_wherever_it_is_dropped_and_can_be_undone(user):
    user.give(ratings().assign(w=np.linspace(0.5, 2, 352), sex=["f", "m"] * 176))
    user.set(group="sex")
    before = user.choices
    rows = [f'q{k},item,ordinal,,"5, 4, 3, 2",1,,' for k in range(4)]
    header = "column,role,kind,battery,levels,missing_values,question,reason"
    Path("old.csv").write_text("\n".join([header, *rows, "w,weight,continuous,,,,,"]))
    assert user.drop("old.csv") == "The choices are now those of old.csv."
    choices = user.choices
    assert (choices.items, choices.weights, choices.group) == (["q0", "q1", "q2", "q3"], "w", "sex")
    assert (choices.columns["q0"].levels, choices.columns["q0"].missing_values) == (
        [5, 4, 3, 2],
        (1,),
    )
    user.do("undo")
    assert user.choices == before


def test_choices_pass_to_a_file_with_the_same_columns_but_a_new_answer_is_asked_about(user):
    user.give(as_text(ratings()))
    user.do("order", "q0", "q1", value=list(user.choices.columns["q0"].answers[::-1]))
    user.do("save")
    saved, reversed_ = user.workspace.downloads["tab"].pop(), user.choices.columns["q0"].levels
    frame = as_text(ratings(400))
    frame.loc[:60, "q1"] = "sort of"
    user.give(frame)
    assert user.choices.columns["q0"].levels == reversed_ != user.choices.columns["q2"].levels
    assert "'q1' has text answers with no evident order" in user.do("start")
    user.give(ratings().add_prefix("other_"))
    assert "data.csv lacks 'q0'" in user.drop(saved)


def test_counts_can_be_switched_off_and_a_bad_weight_is_refused_at_once(user):
    user.give(ratings().assign(count=3, w=[1.0, -1.0] + [1.5] * 350))
    assert user.workspace.check.n_respondents == 1056
    user.set(freq_weights=None)
    assert user.workspace.check.n_respondents == 352
    assert job.fit(user.choices, user.workspace.state.table.frame, PAGE).best.nobs == 352
    user.set(weights="w")
    assert "negative: -1.0 in row 2, counting from 1" in user.sees("doubts")
    assert ("negative" in user.do("start"), user.workspace.result) == (True, None)


def test_no_answer_is_shown_and_its_note_follows_the_choice(user):
    frame = ratings().astype(float).assign(income=np.r_[[-1.0] * 9, np.arange(343.0)])
    frame.loc[:175, "q0"], frame.loc[:29, "q1"] = 8, 99
    labels = {"q0": {8: "Refused"}}
    pyreadstat.write_sav(frame, "a.sav", missing_ranges={"q0": [8]}, variable_value_labels=labels)
    user.drop("a.sav")
    assert "No answer: 176" in user.sees("card")
    assert "declares that these are no answer: 8 Refused" in user.sees("card")
    assert "Taken as no answer: 99" in user.sees("card")
    user.do("no_answer", *frame.columns[:8], answer=99, value=False)
    assert "Taken as no answer" not in user.sees("card")
    assert user.choices.columns["q1"].levels == [1, 2, 3, 4, 5, 99]
    user.do("no_values", "income", value="-1, 342")
    assert user.choices.columns["income"].missing_values == (-1, 342)


def test_a_sheet_is_chosen_from_a_list(user):
    with pd.ExcelWriter("a.xlsx") as book:
        ratings(100).to_excel(book, sheet_name="Pilot ", index=False)
        ratings(200).to_excel(book, sheet_name="Main", index=False)
    user.drop("a.xlsx")
    user.do("tick", "q0", value=False)
    assert "<option value='\"Pilot \"'>" in user.sees("file")
    user.do("reread", value={"sheet": "Pilot "})
    assert (len(user.workspace.state.table.frame), len(user.choices.items)) == (100, 7)


def test_scales_are_stated_for_every_question_or_for_none(user):
    user.give(panels.grouped(0, True, 200)[0])
    user.set(use_scales=True)
    user.do("scale", "q0", "q1", "q2", "q3", "q4", value="calm")
    assert "Give 'q5', 'q6', 'q7', 'q8', 'q9' a scale" in user.do("start")
    user.do("scale", "q5", "q6", "q7", "q8", "q9", value="keen")
    user.set(response_style="none")
    assert not user.do("start")
    assert list(user.workspace.result.outcome.dimensions.loadings) == ["calm", "keen"]
    listed = ordmix.analyze(ordmix.read("data.csv"), 2, codebook=user.fetch("codebook.csv"))
    assert list(listed.dimensions.loadings) == ["calm", "keen"]


def test_growth_classes_of_a_wide_file_are_the_same_in_the_shell_and_in_python(user, run):
    wide = growth.courses(0, 300, "ordinal", False).pivot(index="id", columns="time", values="y")
    wide = wide.set_axis([f"pain_w{k + 1}" for k in range(wide.shape[1])], axis=1)
    user.give(wide.assign(age=np.r_[[999] * 10, np.arange(290) % 50 + 20]))
    assert "Reshape" in user.sees("doubts")
    user.do("reshape", value="pain")
    user.set(outcome="pain", random="none", n_clusters=2)
    user.do("use", "age", name="covariates", value=True)
    user.do("no_values", "age", value="999")
    assert not user.do("start")
    assert not user.do("names", name="clusters", value=["Steady", ""])
    assert user.workspace.result.outcome.best.membership().nobs == 290
    clusters = pd.read_csv(user.fetch("clusters.csv"))["cluster"]
    assert set(clusters.dropna()) == {"Steady", "Cluster 2"}
    user.fetch("choices.json")
    with pytest.warns(ordmix.exceptions.DataWarning, match="10 respondents with a missing"):
        assert (
            runpy.run_path(user.fetch("analysis.py"))["clusters"].astype(object).tolist()
            == clusters.tolist()
        )
    assert run("run choices.json --output again.csv")[0] == 0
    assert pd.read_csv("again.csv")["cluster"].equals(clusters)
    assert "overwrite" in run("run choices.json --output data.csv")[2]
    assert "use ordmix run" in run("analyze data.csv --codebook choices.json")[2]


def test_a_wide_panel_gets_a_cluster_for_each_wave(user):
    answers, keys = panels.panel(0, False, 150, 2, 0)
    wide = answers.set_index([keys["person"], keys["wave"]]).unstack()
    user.give(wide.set_axis([f"{item}_w{wave}" for item, wave in wide], axis=1))
    user.do("reshape", value=", ".join(user.workspace.check.stems))
    user.set(n_clusters=3, response_style="none")
    assert not user.do("start")
    added = pd.read_csv(user.fetch("clusters.csv")).filter(like="cluster")
    assert (
        added.to_numpy().ravel().tolist() == user.workspace.result.outcome.best.predict().tolist()
    )
    user.do("reshape", value="")
    assert (user.choices.wave, len(user.choices.items), user.workspace.out_of_date) == (
        None,
        16,
        True,
    )


def test_names_follow_their_clusters_and_pass_to_no_others():
    answers = panels.grouped(0, True, 300)[0]
    found = ordmix.analyze(answers, response_style=False).resegment(3)
    profiles = profiles_of(found, "clusters")
    choices = with_names(Choices(""), Naming("clusters", ("a", "b", "c"), profiles))
    assert names_for(choices, "clusters", profiles[::-1]) == ["c", "b", "a"]
    turned = ordmix.analyze(answers.assign(**(6 - answers.iloc[:, :5])), response_style=False)
    for other in (found.resegment(4), turned.resegment(3)):
        assert not any(names_for(choices, "clusters", profiles_of(other, "clusters")))
    fewer = ordmix.analyze(answers[20:], response_style=False).resegment(3)
    names = names_for(choices, "clusters", profiles_of(fewer, "clusters"))
    assert (
        fewer.best.named(names).predict() == found.best.named(["a", "b", "c"]).predict()[20:]
    ).mean() > 0.8


def test_no_advice_in_the_page_is_python_or_a_flag():
    frame = as_text(panels.grouped(0, False, 50)[0], ["a. b", "Don't. Stop", "c", "d", "e"])
    with pytest.raises(ValueError, match="nominal=") as error:
        ordmix.analyze(frame.rename(columns="Rate it. Item {}".format))
    text = PAGE(error.value)
    assert not re.search("=|--", text)
    assert "'a. b', 'c', 'd', \"Don't. Stop\", 'e'. Check the answers' order" in text
