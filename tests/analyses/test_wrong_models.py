"""Tests keep their level on real surveys, with rare answers, and where a group lacks something."""

import numpy as np
import pandas as pd
import pytest

import ordmix
from benchmarks import splits
from benchmarks.stated import SCALES, three_scales
from benchmarks.surveys import SURVEYS, survey, wrong_models
from ordmix import OrdinalMixtureModel
from ordmix._analyses.groups.comparison import extension_of
from ordmix.exceptions import DataError, DataWarning
from tests.helpers import differences

pytestmark = pytest.mark.filterwarnings("ignore::ordmix.exceptions.OrdmixWarning")

HALVES = np.arange(1200) % 2


def scales_of(frame, **options):
    return OrdinalMixtureModel(frame, 1, factors=SCALES, **options).fit()


@pytest.mark.parametrize("split", splits.SPLITS)
def test_random_splits_of_real_surveys_seldom_differ(split):
    cases = [(name, split, seed) for name in list(SURVEYS)[::2] for seed in range(1000, 1004)]
    rows = pd.DataFrame(row for case in cases for row in splits.split_sample(*case))
    assert rows["rate"].mean() < 9
    assert rows.groupby("test")["rate"].mean().max() < 26  # five of 16 have a chance of 0.001


def test_invariance_and_steps_ignore_the_order_of_rows_and_columns():
    items = survey("religion and race (TV16)").iloc[:600, :6]
    groups = pd.Series(np.arange(600) % 2)
    shuffled = items.sample(frac=1, random_state=0).iloc[:, ::-1]
    one, other = (
        OrdinalMixtureModel(x, 1, factors={"f": list(x)}).fit().groups(groups[x.index])
        for x in (items, shuffled)
    )
    pvalues = one.invariance()["pvalue"], other.invariance()["pvalue"][items.columns]
    np.testing.assert_allclose(*pvalues, atol=0.002)
    np.testing.assert_allclose(one.steps()["chi2"], other.steps()["chi2"], rtol=0.002)


@pytest.mark.parametrize("seed", range(3))
def test_the_anchors_are_tested_when_the_biased_item_has_only_its_penalty(seed):
    rng = np.random.default_rng(seed)
    groups = np.repeat([0, 1, 2], 600)
    latent = 0.7 * rng.normal(size=(1800, 1)) + 0.7 * rng.normal(size=(1800, 8))
    latent[groups == 2, 2] += 0.6
    items = pd.DataFrame(np.digitize(latent, [-1.2, -0.4, 0.4, 1.2])).add_prefix("q")
    tests = OrdinalMixtureModel(items, 1, n_factors=1).fit().groups(groups).invariance()
    assert tests.index[tests["biased"]].tolist() == ["q2"]
    assert tests["pvalue"].notna().all()


def test_a_rare_answer_in_one_segment_alone_is_no_certain_difference():
    items = survey("neuroticism (bfi)").iloc[:1000]
    segments = ordmix.analyze(items, 4, items=list(items)).segments
    rare = pd.Series("no", items.index, name="rare")
    rare[segments.predict().eq(1).loc[lambda x: x].index[:3]] = "yes"
    assert segments.outcomes(rare.to_frame()).tests["pvalue"].iloc[0] > 0.01


def test_a_real_rare_difference_is_still_found():
    _, classes = wrong_models("neuroticism (bfi)")
    given = (classes.predict() == 1) & (np.arange(1000) % 12 == 0)
    other = pd.DataFrame({"rare": np.where(given, "yes", "no")})
    assert classes.outcomes(other).tests["pvalue"].iloc[0] < 1e-4


def test_yes_no_items_are_first_tested_at_the_scalar_step():
    frame = (three_scales(0, 1200)[0] > 3).astype(int)
    steps = scales_of(frame).groups(HALVES).steps(strict=True)
    # Wu and Estabrook: nine loadings and thresholds are tied, and 3 + 3 + 9 parameters freed.
    assert steps["df"].tolist() == [48, 48, 51, 60]
    assert steps["delta_pvalue"].min() > 0.01


def test_a_category_that_a_group_never_chose_is_no_false_difference():
    frame = three_scales(1, 1200)[0]
    frame.loc[0, "q1"] = 6
    with pytest.warns(DataWarning, match="q1"):
        steps = scales_of(frame).groups(HALVES).steps()
    assert steps["delta_pvalue"].min() > 0.01


def test_the_steps_leave_out_an_item_where_it_was_not_asked():
    frame = three_scales(2, 1200)[0]
    frame.loc[HALVES == 1, "q9"] = np.nan
    steps = scales_of(frame).groups(HALVES).steps()
    assert steps.loc["configural", "df"] == 24 + 17
    assert steps["delta_pvalue"].min() > 0.01


def test_the_steps_name_an_item_that_is_constant_in_a_group():
    frame, options = three_scales(2, 1200, ordinal=False)
    frame.loc[HALVES == 1, "q9"] = 1.0
    with pytest.raises(DataError, match="q9"):
        scales_of(frame, **options).groups(HALVES).steps()


def test_the_configural_model_is_the_same_whatever_is_free():
    results = scales_of(three_scales(3, 1200)[0])
    options = {}, {"free": ["q2"]}, {"joint": True}, {"free_loadings": ["q2"]}
    steps = [results.groups(HALVES, **x).steps() for x in options]
    np.testing.assert_allclose([x["chi2"].iloc[0] for x in steps], steps[0]["chi2"].iloc[0], 0.002)
    assert [x["df"].iloc[-1] - steps[0]["df"].iloc[-1] for x in steps] == [0, -1, 0, -2]


def test_a_freed_loading_is_estimated_and_saved(tmp_path):
    frame, options = three_scales(4, 4000, ordinal=False)
    groups = np.arange(4000) % 2
    noise = np.sqrt(1 - 0.7**2) * np.sqrt(0.75) * np.random.default_rng(0).normal(size=4000)
    frame["q2"] = frame["q2"].mask(groups == 1, 0.5 * frame["q2"] + noise)
    found = scales_of(frame, **options).groups(groups, free_loadings=["q2"])
    first, second = found.estimates("loadings")["estimate"]
    assert second / first == pytest.approx(0.5, abs=0.06)
    assert found.steps()["delta_pvalue"].min() > 0.01
    found.save(tmp_path / "m.json")
    assert str(ordmix.load(tmp_path / "m.json").summary()) == str(found.summary())


def test_the_gradient_of_freed_loadings_matches_finite_differences():
    found = scales_of(three_scales(5, 300)[0]).groups(np.arange(300) % 3, free_loadings=["q2"])
    extended = found._compared.extended
    model = extension_of(extended.fit, found._compared.comparison)
    point = model.start(extended.mixture, np.random.default_rng(0))
    point += np.random.default_rng(0).normal(0, 0.1, len(point))
    likelihood = model.bind(extended.mixture, 1, None)
    numeric = differences(lambda x: likelihood(extended.mixture, x, False)[0], point, 1e-5)
    errors = np.abs(likelihood(extended.mixture, point, False)[1] - numeric)
    assert errors[-model.n_effects :].max() < 0.02
    assert errors.max() < 0.003 * np.linalg.norm(numeric)  # EP's own bound


@pytest.mark.parametrize("options", [{"n_factors": 3}, {"factors": SCALES}])
def test_a_group_that_was_not_asked_has_no_mean_and_spoils_no_other(options):
    frame, groups = three_scales(6, 1800)[0], np.arange(1800) % 3
    frame.loc[groups == 2, "q7":] = np.nan
    found = OrdinalMixtureModel(frame, 1, **options).fit().groups(groups)
    means = found.estimates()
    assert means["estimate"].isna().sum() == 1
    assert means["se"].max() < 0.1
    assert sorted(found.tests["df"].iloc[1:]) == [1, 2, 2]


def test_a_copied_item_gets_a_message_from_the_fit_indices():
    frame, options = three_scales(7, 400, ordinal=False)
    with pytest.raises(ValueError, match="q9"):
        _ = scales_of(frame.assign(q9=frame["q8"]), **options).fit_indices


def test_a_shift_alone_is_not_taken_for_a_different_loading():
    pvalues = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        groups = rng.random(3000) < 0.35
        factor = rng.normal(size=3000) + 0.6 * groups
        latent = 0.75 * factor[:, None] + 0.66 * rng.normal(size=(3000, 6))
        latent[:, 0] += 0.4 * groups
        items = pd.DataFrame(np.digitize(latent, [-1, 0, 1])).add_prefix("x")
        results = OrdinalMixtureModel(items, 1, n_factors=1).fit()
        row = results.groups(groups).invariance().loc["x0"]
        assert row["differs"] == "shift"
        pvalues.append(row["loading_pvalue"])
    assert np.median(pvalues) > 0.1
