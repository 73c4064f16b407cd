"""The app's choices hold through new files, reshapes and undoing, and are what is analysed."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from lxml import html

import ordmix
from benchmarks import panels
from benchmarks.populations import questionnaire
from benchmarks.structures import DESIGN, mediation, trial
from ordmix._cli import job
from ordmix._cli.app import opening
from ordmix._cli.app.wording import PAGE
from ordmix._cli.choices import ROLES, RowFilter
from ordmix._cli.choices_file import read_choices, save_choices
from ordmix._data.intake.intake import Intake
from ordmix._data.survey.options import DataOptions
from tests.cli.user import User

pytestmark = pytest.mark.filterwarnings("ignore::ordmix.exceptions.OrdmixWarning")
RELEASED = Path(__file__).parent.parent / "fixtures" / "choices"


@pytest.fixture
def user(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return User(tmp_path / "workspace")


def ratings(n=300):
    frame = questionnaire(n, 8, 2).set_axis([f"q{k}" for k in range(8)], axis=1)
    return frame.assign(sex=(["f", "m", "f", None] * n)[:n], age=np.arange(n) % 60 + 18)


def wide(seed=0):
    answers, keys = panels.panel(seed, False, 120, 2, 0)
    frame = answers.iloc[:, :4].set_index([keys["person"], keys["wave"]]).unstack()
    frame = frame.set_axis([f"q{k // 2}_w{k % 2 + 1}" for k in range(8)], axis=1)
    return frame.assign(sex=["f", "m", None] * 40, age=np.arange(120) % 60 + 18)


def fitted(user):
    """What a run of the choices gives, without the wait for a new process."""
    assert not user.workspace.check.obstacle
    return job.follow_up(
        user.choices, job.fit(user.choices, user.workspace.state.table.frame, PAGE)
    )


def test_the_first_released_choices_give_what_they_gave(user, run):
    for name in ("choices-1.json", "survey.csv"):
        shutil.copy(RELEASED / name, name)
    user.drop("choices-1.json")
    assert user.drop("survey.csv") == "The choices are now those of choices-1.json."
    assert user.choices.where == {"sex": RowFilter(("f", "m"), keeps_blanks=False)}
    found = fitted(user)
    assert found.best.shares.to_dict() == pytest.approx({"Keen": 0.529, "Cool": 0.471}, abs=0.001)
    assert (found.best.nobs, list(found.dimensions.loadings)) == (120, ["even", "odd"])
    levels = found.best.model.levels
    assert [levels[x] for x in ("q1", "q2", "q3")] == [
        [1, 2, 3, 4, 5],
        [5, 4, 3, 2, 1],
        [2, 3, 4, 5],
    ]
    assert run("run choices-1.json --output out.csv")[0] == 0
    assert pd.read_csv("out.csv")["cluster"].count() == 120


def test_next_months_file_keeps_every_choice_and_names_what_is_new(user):
    first = ratings()
    first.loc[:20, "q0"] = 9
    user.give(first)
    assert 9 in user.choices.columns["q0"].missing_values  # as ordmix suggested
    second = ratings().assign(q8=lambda x: x["q7"].iloc[::-1].to_numpy())
    second.loc[:150, "q0"] = 9
    second.loc[:30, "q1"] = 6
    said = user.give(second[[*(f"q{k}" for k in range(9)), "sex"]])
    assert user.choices.columns["q0"].levels == [1, 2, 3, 4, 5]
    assert "q8" not in user.choices.items
    assert "New answers to check: 6 (in q1)" in said
    assert "order of the answers to 'q1'" in user.do("start")


def test_a_code_that_a_question_meets_for_the_first_time_is_named_and_can_be_kept(user):
    first = ratings()
    first.loc[:20, "q0"] = 9
    user.give(first)
    user.do("no_answer", *user.choices.items, answer=9, value=True)
    second = first.copy()
    second.loc[:50, "q5"] = 9
    assert user.give(second) == "New, and taken as no answer: 9 (in q5)."
    assert 9 in user.choices.columns["q5"].answers


def test_a_wave_that_a_reshape_leaves_out_is_shown(user):
    user.give(wide().rename(columns={"age": "q0_pre"}))
    user.do("reshape", value="q0")
    assert "q0_pre&#39; marks the time in another way" in user.sees("file")


def test_a_reshape_carries_codes_orders_and_scales_there_and_back(user):
    user.give(wide())
    names = list(wide())[:8]
    user.do("order", *names, value=list(user.choices.columns["q0_w1"].answers[::-1]))
    user.do("no_answer", "q1_w2", answer=1, value=True)
    user.set(use_scales=True)
    user.do("scale", *names, value="calm")
    reversed_ = user.choices.columns["q0_w1"].levels
    assert "Reshape" in user.sees("doubts")
    assert "The waves of q1 had different choices" in user.do("reshape", value="q0, q1, q2, q3")
    columns = user.choices.columns
    assert (columns["q0"].levels, columns["q0"].scale) == (reversed_, "calm")
    assert columns["q1"].missing_values == (1,)
    user.do("reshape", value="")
    assert user.choices.columns["q0_w2"].levels == reversed_
    assert user.choices.items == names


def test_scales_that_are_switched_off_or_mistyped_are_not_fitted(user):
    user.give(ratings())
    user.set(use_scales=True)
    user.do("scale", *user.choices.items, value="calm")
    user.do("scale", "q3", value="clam")
    assert "Only 'q3' has the scale 'clam'" in user.do("start")
    user.set(use_scales=False, response_style="none")
    assert "calm" not in fitted(user).dimensions.loadings
    assert user.choices.columns["q3"].scale == "clam"


def test_filters_take_ranges_and_keep_blanks_unless_told(user):
    data = ratings()
    user.give(data)
    user.do("rows", "sex", value=True)
    assert user.workspace.check.n_respondents == 300
    user.do("rows", "sex", name="answer", answer="m", value=False)
    assert user.workspace.check.n_respondents == 225
    user.do("rows", "sex", name="keeps_blanks", value=False)
    user.do("rows", "age", name="high", value=59)
    user.set(response_style="none")
    kept = data["sex"].eq("f") & data["age"].le(59)
    assert not user.do("start")
    report = user.fetch("report.html").read_text(encoding="utf-8").replace("&#39;", "'")
    assert "'sex' is one of 'f'; and 'age' is 59 or less, or blank" in report
    assert pd.read_csv(user.fetch("clusters.csv"))["cluster"].notna().equals(kept)
    user.fetch("choices.json")
    runpy.run_path(user.fetch("analysis.py"))
    assert pd.read_csv("with-clusters.csv")["ordmix_cluster"].notna().equals(kept)


@pytest.mark.parametrize("name", ["notes.txt", "settings.json", "recode.sps"])
def test_a_file_without_a_table_is_refused_and_let_go(user, name):
    user.give(ratings())
    user.do("tick", "q0", value=False)
    before = user.workspace.state
    Path(name).write_text(
        {
            "notes.txt": "Dear all, here it is.\nFirst, read it.\nThen, tell me.\nYours, A.\n",
            "settings.json": json.dumps({"a": 1, "b": [1, 2], "c": "x"}, indent=1),
            "recode.sps": "GET FILE='a.sav'.\nRECODE q1 (9=SYSMIS).\nEXECUTE.\nEXECUTE.\n",
        }[name]
    )
    user.drop(name)
    assert user.workspace.notices[0].stops
    assert user.workspace.state == before
    user.do("tick", "q1", value=False)
    assert name not in user.sees("file")


@pytest.mark.parametrize("choices_first", [True, False])
def test_choices_say_how_to_read_their_file_in_either_order(user, tmp_path, choices_first):
    weights = [f"1.{k % 900 + 100}" for k in range(300)]
    ratings().assign(w=weights).to_csv("data.csv", index=False, sep=";")
    Path("data.csv").write_text(Path("data.csv").read_text().replace(";1.", ";1,"))
    state = opening.opened(Path("data.csv"), {"decimal": ","}, None).state
    save_choices(state.choices, Path("choices.json"))
    for name in ["choices.json", "data.csv"][:: 1 if choices_first else -1]:
        said = user.drop(name)
    assert (said, user.choices) == ("The choices are now those of choices.json.", state.choices)
    Path("choices.json").write_text(Path("choices.json").read_text()[:300])
    assert "damaged: it was cut short" in user.drop("choices.json")


def test_a_groups_codes_and_order_hold_and_codes_as_a_line_are_noted(user):
    user.give(ratings().assign(area=[1, 2, 3, 9, 2] * 60, size=["small", "big", "huge"] * 100))
    user.set(group="area", response_style="none")
    user.do("no_answer", "area", answer=9, value=True)
    assert fitted(user).groups.estimates().index.unique(0).tolist() == [1, 2, 3]
    user.set(group="size")
    user.do("kind", "size", value="ordinal")
    user.do("order", "size", value=["small", "big", "huge"])
    user.do("use", "area", name="covariates", value=True)
    user.do("kind", "area", value="ordinal")
    assert "enters as a straight line through 1, 2, 3" in user.sees("doubts")
    user.do("kind", "area", value="nominal")
    assert "straight line" not in user.sees("doubts")
    found = fitted(user)
    assert found.groups.estimates().index.unique(0).tolist() == ["small", "big", "huge"]
    assert len(found.best.membership().params) == 3


def test_growth_with_predictors_under_a_design_is_the_librarys(user):
    panel = trial(0, 300).assign(mood=lambda x: x["pain"].map(dict(enumerate("edcba"))))
    user.give(panel.assign(month=panel["month"].mask(panel.index % 40 == 39, 99)))
    user.set(person="id", wave="month", outcome="mood", random="intercept", **DESIGN)
    assert "needs numbers or ordered answers" in user.do("start")
    user.set(outcome="pain")
    user.do("number", value=1)
    user.do("no_answer", "month", answer=99, value=True)
    user.do("use", "treated", name="predictors", value=True)
    user.do("use", "dose", name="time_varying", value=True)
    effects = {"predictors": "treated", "time_varying": "dose", "random": "intercept"}
    model = ordmix.OrdinalMixtureModel.from_panel(
        panel[panel.index % 40 != 39], "pain", "id", "month", 1, **effects, **DESIGN
    )
    tables = (x.estimates("regressions") for x in (fitted(user).best, model.fit()))
    np.testing.assert_allclose(*(x[["estimate", "se"]] for x in tables), rtol=2e-3)


def test_scales_under_a_design_have_the_librarys_errors_and_indices(user):
    data = mediation(0, 500)
    user.give(data)
    key = {"stress": ["s0", "s1", "s2", "s3"], "mood": ["m0", "m1", "m2", "m3"]}
    user.do("only", *key["stress"], *key["mood"])
    for scale, items in key.items():
        user.do("scale", *items, value=scale)
    user.set(use_scales=True, response_style="none", **DESIGN)
    ours = fitted(user).continuum
    expected = ordmix.OrdinalMixtureModel(data, 1, factors=key, **DESIGN).fit()
    np.testing.assert_allclose(ours.fit_indices, expected.fit_indices, rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(ours.bse, expected.bse, rtol=1e-3)


def test_another_number_of_types_asks_for_a_new_analysis_and_scales_keep_their_names(user):
    user.give(ordmix.datasets.load_biopsy().iloc[:, :5])
    user.set(use_scales=True, response_style="none", segments=3)
    user.do("scale", *user.choices.items, value="grade")
    assert "distinct types, so another number" in user.do("start")
    assert (user.choices.n_clusters, user.choices.number) == (3, 3)
    assert user.workspace.out_of_date
    assert "score_grade" in pd.read_csv(user.fetch("clusters.csv"))


def shown_on_the_page(user):
    """The ticked questions, their scales and the roles, as the page's HTML has them."""
    page = html.fromstring(f"<div>{user.sees('card', 'options', 'scales', 'actions')}</div>")
    uses_scales = bool(page.xpath("//input[@id='show-scales'][@checked]"))
    scales = {}
    for row in page.xpath("//div[@class='item'][label/input[@checked]]"):
        (name,) = json.loads(row.get("data-columns"))
        scales[name] = row.xpath("input/@value")[0] if uses_scales else ""
    lists = {x.get("id"): json.loads(x.value) for x in page.xpath("//select[@data-do][@id]")}
    return scales, {role: lists[f"set-{role}"] for role in (*ROLES, "number")}


def test_any_sequence_of_steps_keeps_the_page_the_run_and_the_result_together(user):
    files = {"a.csv": wide(), "b.csv": wide(1).replace({"q0_w1": {1: 9}}), "c.csv": ratings(120)}
    files["d.csv"] = wide(2).drop(columns=["sex", "q3_w1", "q3_w2"])
    for name, frame in files.items():
        frame.to_csv(name, index=False)
    Path("prose.txt").write_text("One line of prose.\nAnd another one.\n")
    user.drop("a.csv")
    user.set(response_style="none")
    user.do("start")
    user.do("names", name="clusters", value=["x", "y"])
    first = user.workspace.result
    assert first.outcome.best.shares.index.tolist() == ["x", "y"]
    places = st.lists(st.integers(0, 9), min_size=1, max_size=4)

    def columns_at(chosen):
        names = [x for x in user.choices.columns if x.startswith("q")]
        return list(dict.fromkeys(names[k % len(names)] for k in chosen))

    class Session(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            user.workspace.result = self.result = first
            user.do("restore")

        @rule(do=st.sampled_from(["tick", "only", "confirm"]), at=places, value=st.booleans())
        def tick(self, do, at, value):
            user.do(do, *columns_at(at), value=value)

        @rule(at=places, order=st.permutations(range(1, 6)), value=st.booleans())
        def recode(self, at, order, value):
            user.do("order", *columns_at(at), value=list(order))
            user.do("no_answer", *columns_at(at), answer=order[0], value=value)

        @rule(at=places, name=st.sampled_from(["calm", "-calm", ""]), used=st.booleans())
        def scale(self, at, name, used):
            user.do("scale", *columns_at(at), value=name)
            user.set(use_scales=used)

        @rule(column=st.sampled_from(["sex", "age", None]), low=st.none() | st.integers(18, 40))
        def group_and_filter(self, column, low):
            user.do("set", name="group", value=column)
            user.do("rows", "age", name="low", value=low)

        @rule(name=st.sampled_from([*files, "prose.txt"]))
        def drop(self, name):
            before = user.workspace.state
            user.drop(name)
            if any(note.stops for note in user.workspace.notices):
                assert user.workspace.state == before
            elif not user.workspace.notices and before.choices.wide == user.choices.wide:
                assert (
                    user.choices.items == before.choices.items
                    or name == "c.csv"
                    or (before.choices == before.table.first_choices(before.choices))
                )

        @rule(stems=st.sampled_from(["", "q0, q1, q2", "q0, q1, q2, q3"]))
        def reshape(self, stems):
            user.do("reshape", value=stems)

        @precondition(lambda _: user.workspace.history.can_move(-1))
        @rule(redo=st.booleans())
        def undo(self, redo):
            before = user.workspace.state
            user.do("undo")
            if redo:
                self.a_result_that_is_out_of_date_stays_as_it_is()
                user.do("redo")
                assert user.workspace.state == before

        @rule()
        def go_back_to_the_report(self):
            shown = user.workspace.result
            user.do("restore")
            assert (user.workspace.result, user.workspace.out_of_date) == (shown, False)

        @invariant()
        def the_page_shows_what_would_be_run(self):
            table, choices = user.workspace.state
            scales, lists = shown_on_the_page(user)
            options = job.data_options(choices, table.frame)
            codebook = options["codebook"].set_index("column").query("role == 'item'")
            assert scales == codebook["scale"].to_dict()
            assert lists == {role: options.get(role) for role in ROLES} | {"number": choices.number}
            if not user.workspace.check.obstacle:
                judgement = Intake(table.frame, DataOptions.among(options)).judgement
                levels = {name: list(judgement.entries[name].levels) for name in judgement.items}
                assert levels == {name: choices.columns[name].levels for name in scales}

        @invariant()
        def saved_choices_load_back_the_same(self):
            save_choices(user.choices, path := Path("choices.json"))
            assert read_choices(path) == user.choices
            assert opening.loaded(path, user.workspace.state).state.choices == user.choices

        @invariant()
        def a_result_that_is_out_of_date_stays_as_it_is(self):
            if user.workspace.out_of_date:
                assert user.workspace.result is self.result
            self.result = user.workspace.result
            assert self.result.run is first.run

    limits = settings(max_examples=12, stateful_step_count=15, deadline=None, derandomize=True)
    run_state_machine_as_test(Session, settings=limits)
