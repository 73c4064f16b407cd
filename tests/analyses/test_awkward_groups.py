"""Tiny groups, estimates that the data do not determine, and items that work differently."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import ordmix
from benchmarks import panels, robustness
from benchmarks.comparisons import fitted
from ordmix import OrdinalMixtureModel
from ordmix._data.survey.design import Units
from ordmix._fitting.inference.score_test import _UnitTerms
from ordmix.exceptions import DataError, DataWarning
from tests.helpers import Page

ignoring_sizes = pytest.mark.filterwarnings("ignore::ordmix.exceptions.DataWarning")


def answers_of(trait, n_items=6):
    rng = np.random.default_rng(9)
    return robustness._answers(rng, np.asarray(trait), np.full(n_items, 0.7), robustness.FIVE)


def continuum(frame, **options):
    return OrdinalMixtureModel(frame, 1, n_factors=1, **options).fit()


def report_text(analysis, folder):
    analysis.report(folder / "r.html")
    return " ".join(Page((folder / "r.html").read_text(encoding="utf-8")).texts)


@pytest.mark.parametrize("sizes", [[40, 40, 1], [15, 15, 15, 15], [3] * 70])
def test_the_score_tests_p_value_is_that_of_flipping_signs(sizes):
    rng, codes = np.random.default_rng(1), np.arange(len(sizes)).repeat(sizes)
    values = rng.normal(size=len(codes)) + 0.55 * (codes % 2 == 0)
    totals = np.eye(len(sizes))[codes] * (values - values.mean())[:, None] / np.sqrt(sizes)
    common = np.sqrt(np.divide(sizes, sum(sizes)))[:, None]
    centred = totals - totals @ common @ common.T
    flipped = np.square(rng.choice([-1, 1], (40_000, len(codes))) @ centred).sum(axis=1)
    statistic = np.square(centred.sum(axis=0)).sum()
    expected = (flipped >= statistic).mean()
    each_alone = Units(sparse.eye_array(len(codes), format="csr"), np.ones(len(codes)), None)
    found = _UnitTerms.of(each_alone, totals, common).pvalue(statistic)
    assert found == pytest.approx(expected, rel=0.2, abs=0.003)


@ignoring_sizes
@pytest.mark.parametrize("size", [1, 3])
def test_a_tiny_group_gives_no_false_difference(size):
    rng = np.random.default_rng(size)
    results, pvalues = continuum(answers_of(rng.normal(size=300))), []
    for _ in range(60):
        found = results.groups(rng.permutation(np.repeat([0, 1, 2], [150, 150 - size, size])))
        pvalues.append([found.tests["pvalue"].iloc[0], found.contrasts()["pvalue"].iloc[-1]])
    # A group of one has no variance of its own, so there the test may be cautious.
    assert 0.4 < np.mean(pvalues, axis=0)[0] < (0.7 if size == 1 else 0.6)
    assert (np.mean(np.less(pvalues, 0.05), axis=0) < 0.12).all()


def test_types_of_groups_are_tested_by_sampling_unit():
    name = "10 groups of 8 units of 10, n_types=2"
    assert np.mean([robustness.level_sample(name, False, k)[0]["tests"] for k in range(25)]) < 15


@pytest.mark.parametrize("joint", [False, True])
def test_a_mean_that_runs_away_is_blank_and_spoils_no_other(joint):
    rng, groups = (
        np.random.default_rng(0),
        pd.Series(np.repeat(["floor", "a", "b"], [25, 300, 300])),
    )
    frame = answers_of(rng.normal(size=625) + 0.5 * (groups == "b"))
    frame[:25] = 0
    found = continuum(frame).groups(groups, joint=joint)
    table = found.estimates().droplevel("dimension")
    assert table.loc["floor"].isna().all()
    assert table["estimate"]["b"] - table["estimate"]["a"] == pytest.approx(0.45, abs=0.15)
    assert table.loc[["a", "b"], "estimate"].abs().max() < 0.5
    assert found.contrasts()["adjusted"].notna().tolist() == [True, False, False]
    assert found.tests["pvalue"].iloc[0] < 0.001
    assert "do not determine the means of group 'floor'" in " ".join(found.notes)


@pytest.mark.parametrize("is_continuum", [False, True])
def test_a_link_between_waves_of_other_people_is_blank(is_continuum):
    answers, keys = panels.panel(0, is_continuum, 400, 2)
    fresh = panels.panel(1, is_continuum, 200, 2)[0][:200]
    answers = pd.concat([answers, fresh], ignore_index=True)
    people, waves = [*keys.person, *range(1000, 1200)], [*keys.wave, *[9] * 200]
    found = fitted(answers, is_continuum).transitions(people, waves)
    links = found.estimates("stability" if is_continuum else "moves")
    assert links.loc[9].isna().all(axis=None)
    assert links.drop(index=9).notna().all(axis=None)
    assert found.estimates("means" if is_continuum else "shares").notna().all(axis=None)
    assert "of wave 9" in " ".join(found.notes)
    assert found.plot().axes


def test_dates_of_interviews_are_not_waves():
    answers, keys = panels.panel(0, False, 300)
    results, days = fitted(answers, False), 100 * keys.wave + np.arange(len(keys)) % 10
    with pytest.raises(DataError, match="give the number of the round"):
        results.transitions(keys.person, days)
    with pytest.warns(DataWarning) as said:
        results.transitions(keys.person, days, constant=True)
    assert "not of a round" in str(said[0].message)


@ignoring_sizes
def test_linked_forms_call_for_one_step_which_analyze_takes():
    groups = np.arange(3).repeat(500)
    trait = np.random.default_rng(0).normal(size=1500) + 0.8 * groups
    trait = (trait - trait.mean()) / trait.std()
    asked = np.abs(np.arange(12) - 2.5 - 3 * groups[:, None]) < 3
    frame = answers_of(trait, 12).where(asked)
    assert "Use joint=True" in continuum(frame).groups(groups).notes[0]
    found = ordmix.analyze(frame, 2, items=list(frame), group=groups, n_factors=1).groups
    truth = pd.Series(trait).groupby(groups).mean()
    np.testing.assert_allclose(found.estimates()["estimate"], truth, atol=0.07)


@ignoring_sizes
def test_a_group_without_weight_is_named_and_sizes_are_shown():
    answers, groups = panels.grouped(0, False, 100)
    groups[:10] = 7
    results = OrdinalMixtureModel(answers, covariance="diagonal", weights=1.0 * (groups != 7)).fit()
    found = results.groups(groups)
    assert "No row of 7 is in the fit" in " ".join(found.notes)
    assert found.summary().tables[1].as_frame()["respondents"].tolist() == [90, 100]


@pytest.mark.parametrize("is_continuum", [False, True])
@pytest.mark.parametrize("fault", robustness.FAULTS)
def test_a_faulty_item_is_named_with_what_differs(fault, is_continuum):
    found = robustness.invariance_sample(fault, is_continuum, 0)[0]
    assert found["a sound item flagged"] == 0
    assert "none" in fault or found["with the right part"] == 100


def test_a_nominal_item_that_is_reversed_differs_in_its_loading():
    items, groups = robustness.faulty_groups("reversed", False, 0)
    table = OrdinalMixtureModel(items, 2, nominal=True).fit(n_starts=2).groups(groups).invariance()
    assert table.index[table["biased"]].tolist() == ["q0"]
    assert table["differs"]["q0"].startswith("loading")


def test_the_report_gives_no_all_clear_that_the_overall_test_contradicts(tmp_path):
    rng, second = np.random.default_rng(0), np.arange(800) >= 400
    for spread, clear in (1.0, True), (2.0, False):
        frame = answers_of(rng.normal(size=800) * np.where(second, spread, 1.0))
        found = ordmix.analyze(frame, 2, group=second, response_style=False, n_factors=1)
        text = report_text(found, tmp_path)
        assert ("No single question was found" in text, "with care. Though" in text) == (
            clear,
            not clear,
        )


def test_the_overall_test_ignores_the_items_that_the_comparison_does():
    answers, groups = panels.grouped(3, False, shift=0.8)
    found = fitted(answers, False).groups(groups).without("q1").overall_invariance()
    alone = fitted(answers.drop(columns="q1"), False).groups(groups).overall_invariance()
    np.testing.assert_allclose(found, alone, atol=0.05)


@pytest.mark.parametrize("is_continuum", [False, True])
def test_the_overall_test_of_waves_compares_models_of_change(is_continuum):
    answers, keys = panels.panel(0, is_continuum, 500, 2)
    found = fitted(answers, is_continuum).transitions(keys.person, keys.wave, joint=True)
    test = found.overall_invariance()
    assert (test["llf"], test["df_model"]) == (pytest.approx(found.llf, abs=0.05), found.df_model)
    assert test["chi2"] == pytest.approx(2 * (test["separate_llf"] - test["llf"]))
    assert abs(test["chi2"] - test["df"]) < 3 * np.sqrt(2 * test["df"])
    answers.loc[keys.wave == keys.wave.max(), "q1"] = 6 - answers["q1"]
    changed = fitted(answers, is_continuum).transitions(keys.person, keys.wave).overall_invariance()
    # Items that are free at each wave do not mind that one was turned round.
    assert changed["separate_llf"] == pytest.approx(test["separate_llf"], abs=0.5)
    assert changed["pvalue"] < 1e-10


def test_the_bootstrap_of_a_joint_fit_refits_jointly(tmp_path):
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000)
    probabilities = np.where(rng.logistic(size=(1000, 1)) < 2 * x[:, None], 0.72, 0.28) * np.ones(5)
    probabilities[:, 0] += 0.2 * np.tanh(x)
    alone = OrdinalMixtureModel(
        1 * (rng.random(probabilities.shape) < probabilities), nominal=True
    ).fit()
    joint = alone.membership("x", pd.DataFrame({"x": x}), joint=True).measurement
    table, draws = joint.estimates("profiles"), joint.bootstrap(60).draws("profiles")
    assert (draws.mean() - table["estimate"]).abs().max() < 0.012
    assert (draws.std() / table["se"]).median() == pytest.approx(1, abs=0.15)
    joint.save(tmp_path / "m.json", include_data=True)
    with pytest.raises(ValueError, match="together with the covariates"):
        ordmix.load(tmp_path / "m.json").bootstrap(2)


def test_analyze_says_why_it_follows_segments_over_many_waves():
    frame = answers_of(np.random.default_rng(0).normal(size=520))
    rows = np.arange(520)
    found = ordmix.analyze(frame, 2, person=rows // 13, wave=rows % 13, response_style=False)
    assert "over 12 waves; there are 13. So the segments" in " ".join(found.notes)
