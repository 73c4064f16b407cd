"""Each kind of sentence, checked against the figures that it is made from."""

import copy
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ordmix
from ordmix._analyses.clusters.descriptions import furthest_leans, leaning_sentence
from ordmix._analyses.clusters.notes import _smaller_model
from ordmix._analyses.common.phrases import excess_answers
from ordmix._analyses.verdict import study
from ordmix._analyses.writeup import findings
from ordmix._analyses.writeup.importance import by_importance
from ordmix._analyses.writeup.report import overview
from ordmix._api.results import fitted_of
from ordmix._cli.advice import SHELL
from ordmix._data.answers.stems import split_shared
from ordmix._data.survey.codebook import Codebook, Item
from ordmix._messages import Message
from ordmix._report.canvas import label
from ordmix._report.render import TextTable, measurement
from tests.helpers import AGREEMENT, Page

SCALES = [AGREEMENT, AGREEMENT[1:], ["No", "Yes"], ["Tea", "Coffee"], [0, 1], [1, 2], range(1, 8)]
scales = st.sampled_from(SCALES).map(tuple)
seeds = st.integers(0, 10**6)
questions = st.lists(st.text("abc$%_", min_size=1, max_size=9), min_size=1, max_size=40).map(
    " ".join
)


def reversed_item(item):
    return item._replace(labels=item.labels[::-1])


def ratings(n_rows, n_items, seed=0, cuts=(-1, -0.3, 0.3, 1), trait=None):
    rng = np.random.default_rng(seed)
    trait = rng.normal(size=(n_rows, 1)) if trait is None else trait
    latent = 0.8 * trait + 0.6 * rng.normal(size=(n_rows, n_items))
    return pd.DataFrame(1 + np.digitize(latent, cuts)).add_prefix("q")


def analyzed(frame, n_clusters=2, **options):
    with warnings.catch_warnings(action="ignore", category=ordmix.exceptions.OrdmixWarning):
        return ordmix.analyze(
            frame, n_clusters, **{"n_starts": 1, "response_style": False, "n_jobs": 1} | options
        )


def said(found):
    return " ".join(str(found.summary()).split())


def page_of(found, folder):
    with warnings.catch_warnings(action="ignore", category=ordmix.exceptions.OrdmixWarning):
        found.report(folder / "r.html")
    return " ".join(" ".join(Page((folder / "r.html").read_text("utf-8")).texts).split())


def cards_of(found):
    return overview(fitted_of(found.best), found._story(), found._context).cards


@pytest.fixture(scope="module")
def worded():
    return ratings(300, 5).map(lambda code: AGREEMENT[code - 1])


@pytest.fixture(scope="module")
def continuum(worded):
    return analyzed(worded, levels=AGREEMENT)


@given(scales, seeds)
def test_an_excess_ignores_the_codes_and_names_at_most_half_a_scale(labels, seed):
    item = Item("q", labels)
    own, others = np.random.default_rng(seed).dirichlet(np.ones(len(labels)), 2)
    excess = excess_answers(item, own, others, "others")
    assert excess == excess_answers(reversed_item(item), own[::-1], others[::-1], "others")
    size = len(labels)
    narrow = [slice(k, k + width) for k in range(size) for width in range(1, (size + 3) // 2)]
    figures = {(f"{own[run].sum():.0%}", f"{others[run].sum():.0%}") for run in narrow}
    assert tuple(re.findall(r"\d+%", excess.text)) in figures


@given(st.lists(scales, min_size=1, max_size=2), seeds, st.floats(-1, 1))
def test_reversing_any_codes_changes_no_lean(kinds, seed, shift):
    rng = np.random.default_rng(seed)
    items = [Item(f"q{k}", kinds[k % len(kinds)]) for k in range(6)]
    means = shift + 0.2 * rng.normal(size=6)
    signs = rng.choice([-1, 1], 6)
    turned = [x if sign > 0 else reversed_item(x) for x, sign in zip(items, signs, strict=True)]
    assert leaning_sentence(items, means) == leaning_sentence(turned, signs * means)
    plain = furthest_leans(Codebook(tuple(items)), means, of_priorities=True)
    assert plain == furthest_leans(Codebook(tuple(turned)), signs * means, of_priorities=True)


@pytest.mark.parametrize("by", ["answers", "priorities"])
def test_reversing_the_codes_changes_no_description(worded, continuum, by):
    def descriptions(found):
        return sorted(str(card.descriptions + card.traits) for card in cards_of(found))

    backwards = analyzed(worded, levels=AGREEMENT[::-1])
    assert descriptions(backwards.resegment(2, by)) == descriptions(continuum.resegment(2, by))


def test_priorities_lean_to_the_answer_that_the_segment_gives():
    rng = np.random.default_rng(0)
    trait = rng.normal(size=(400, 1)) * [1, 1, 1, -1, -1, -1] + rng.normal(size=(400, 1))
    frame = ratings(400, 6, 1, trait=trait).map(lambda code: AGREEMENT[code - 1])
    found = analyzed(frame, levels=AGREEMENT[::-1], segment_by="priorities")
    keenest = (frame["q0"] == "Strongly agree").groupby(found.best.predict()).mean().idxmax()
    assert re.search("“Strongly agree” on [^;]*“q0”", cards_of(found)[keenest - 1].descriptions[0])


@pytest.mark.parametrize("size", [3, 6, 8])
def test_no_two_segments_have_one_description(continuum, size):
    assert len({card.descriptions[0] for card in cards_of(continuum.resegment(size))}) == size


@given(questions)
def test_tables_and_plots_keep_a_question_whole(question):
    lines = TextTable("", None, [[question, "1"]]).as_text().splitlines()[2:]
    assert lines[0].split()[:-1] + " ".join(lines[1:]).split() == question.split()
    assert label(question, 30, 1).split() == question.replace("$", r"\$").split()


@given(st.sampled_from(["", "How was your stay? - "]), st.sampled_from([" ", " - "]))
def test_what_a_battery_shares_is_dropped_at_either_end(stem, gap):
    own = ["Were you pleased with the breakfast?", "Did you enjoy using the pool?"]
    parts = split_shared([f"{stem}{text}{gap}5 - very happy, 1 - very unhappy." for text in own])
    assert [text for _, text in parts] == own
    assert all("very unhappy" in shared for shared, _ in parts)


def test_long_questions_are_whole_in_the_report(tmp_path):
    topics = ["breakfast", "desk", "pool", "park"]
    own = [
        f"{x.title()}: were you pleased with all of it, and would you praise the {x}?"
        for x in topics
    ]
    frame = ratings(150, 4).set_axis([f"{x} 5 - very happy, 1 - unhappy." for x in own], axis=1)
    found = analyzed(frame)
    assert "very happy" not in said(found)
    assert not re.search(r"\w…|…\w", said(found) + page_of(found, tmp_path))


def test_a_third_of_a_sample_is_not_tiny():
    text = said(analyzed(ratings(18, 8)))
    assert "rests on very few" in text
    assert "tiny" not in text


def test_noise_is_no_continuum_and_has_no_useful_segments():
    text = said(analyzed(ratings(130, 6, trait=np.zeros((130, 1)))))
    assert text.startswith("No distinct types, and no common dimension")
    assert "unstable" in text
    assert "useful" not in text
    assert "differ by degree" not in text


def test_sets_that_correlate_are_not_unrelated():
    rng = np.random.default_rng(0)
    traits = np.linalg.qr(np.c_[np.ones(43), rng.normal(size=(43, 2))])[0][:, 1:] * 43**0.5
    first = ratings(43, 8, 1, trait=traits[:, :1])
    second = ratings(43, 8, 2, trait=traits @ [[0.42], [0.91]]).add_prefix("b")
    model = ordmix.OrdinalMixtureModel(first.join(second), 1, n_factors=2)
    with warnings.catch_warnings(action="ignore"):
        dimensions = model.fit().dimensions(2)
    assert dimensions._tables.unrelated_sets() == [[0, 1]]


def test_types_that_are_not_identified_get_no_verdict(continuum, monkeypatch):
    doubtful = copy.copy(continuum)
    evidence = type(continuum._study.evidence)(50, 0.1, 0.9, 0.4)
    doubtful._study, doubtful._made = continuum._study._replace(evidence=evidence), {}
    flaw = Message("not_identified", "The fit is not identified.")
    monkeypatch.setattr(type(fitted_of(doubtful.best)), "cheap_notes", lambda _: [flaw])
    assert said(doubtful).startswith("No firm verdict")


@given(st.floats(0.001, 1), st.floats(1e-7, 0.1))
def test_a_figure_that_falls_short_is_printed_below_its_bound(bound, shortfall):
    found, needed = findings._told_apart(bound - shortfall, bound, ".2f")
    assert float(found) < float(needed)


@given(st.floats(0, 1), st.integers(1000, 2100))
def test_p_values_and_years_are_written_as_such(pvalue, year):
    assert "0.0000" not in TextTable.of("", pd.DataFrame({"pvalue": [pvalue]}), 4).as_text()
    assert measurement(year) == measurement(year, 3) == str(year)
    assert measurement(100 * year) == f"{100 * year:,}"


@given(st.permutations(["unweighted", "small_sample", "rows_left_out"]))
def test_notes_come_in_order_of_importance(codes):
    notes = by_importance(Message(code, code) for code in codes * 2)
    assert notes == ["unweighted", "small_sample", "rows_left_out"]


def test_an_unused_weight_comes_first_and_its_advice_works(tmp_path, run):
    frame = ratings(120, 5).assign(weight=np.linspace(0.5, 1.5, 120))
    found = analyzed(frame)
    assert "pass weights='weight'" in found.notes[0]
    assert "Read with care. The fit is unweighted" in page_of(found, tmp_path)
    assert "weights from 'weight'" in said(analyzed(frame, weights="weight"))
    frame.to_csv("a.csv", index=False)
    flag = re.search(r"--weights \w+", SHELL(found.notes[0]))[0]
    status, printed, _ = run(f"analyze a.csv --clusters 2 --starts 1 --response-style none {flag}")
    assert status == 0
    assert "unweighted" not in printed


@pytest.mark.parametrize("n_factors", [None, 2])
def test_the_advice_to_fit_less_is_an_option_of_every_call(run, n_factors):
    frame = ratings(100, 6)
    large = ordmix.OrdinalMixtureModel(frame, 1, n_factors=n_factors).fit(likelihood="full")
    advice = _smaller_model(fitted_of(large).fit)
    assert analyzed(frame, **advice.options).continuum.df_model < large.df_model
    frame.to_csv("a.csv", index=False)
    flag = re.search(r"--\w+ \w+", SHELL.advice(advice))[0]
    for command in ("analyze", "fit", "select"):
        line = f"{command} a.csv --clusters 2 --starts 1 --response-style none {flag}"
        assert run(line)[0] == 0


def test_a_report_names_its_design_and_counts_people_and_rows_apart(tmp_path):
    person = np.arange(240) // 2
    frame = ratings(240, 4).assign(
        id=person, wave=np.arange(240) % 2, w=1 + person % 3, school=person % 30, sex=person // 100
    )
    design = {"weights": "w", "psu": "school", "where": {"sex": 0}}
    found = analyzed(frame, items="q0:q3", person="id", wave="wave", **design)
    page = page_of(found, tmp_path)
    for text in (said(found), page):
        assert "100 people in 2 waves (200 rows)" in text
        assert "weights from 'w' and sampling units from 'school'" in text
        assert "the rows where 'sex' is 0" in text
        assert not re.search(r"\b(200|40) respondents", text)
    assert "different measures" in page


def test_methods_name_the_version_once_and_one_model_is_not_the_best(tmp_path):
    frame = ratings(150, 4)
    assert page_of(analyzed(frame, factors={"a": "q0:q3"}), tmp_path).count("We used ordmix") == 1
    only = ordmix.select(frame, 1, n_factors=1)
    assert "1 models" not in page_of(only, tmp_path)


def test_dollar_signs_in_a_scales_name_are_drawn_as_text():
    model = ordmix.OrdinalMixtureModel(ratings(150, 4), 1, factors={"$5 off, 10% or $2": "q0:q3"})
    model.fit().dimensions().plot().draw_without_rendering()


def test_an_artefact_of_the_last_search_has_its_note(monkeypatch):
    frame = ratings(200, 8)
    frame.iloc[:40] = 3
    frame["other"] = ratings(200, 8, 1)["q0"] // 3
    monkeypatch.setattr(study, "STEPWISE", study.STEPWISE._replace(most_searches=1))
    found = analyzed(frame, items=list(frame), response_style="straight")
    (note,) = (note for note in found.notes if "gave one answer" in note)
    assert "the fit still includes it" in note
    assert found.best.nobs == 200


def test_straight_liners_are_said_to_count_in_the_segments():
    frame = ratings(200, 8)
    frame.iloc[:14] = 3
    assert "segments follow the answers as given" in said(
        analyzed(frame, response_style="straight")
    )
