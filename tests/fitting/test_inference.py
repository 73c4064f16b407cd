"""Errors, derived tables, posteriors and the sampling design."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.multivariate.factor_rotation import rotate_factors

from benchmarks.integrals import random_mixture
from ordmix import OrdinalMixtureModel, load
from ordmix._fitting.inference.derived import TABLES
from ordmix._kernels.counting import tabulate
from ordmix._kernels.pairwise import pairwise_loglike
from ordmix.datasets import scenario
from ordmix.exceptions import DataError, DataWarning, IdentificationWarning
from ordmix.metrics import adjusted_rand_index, posterior_loss
from tests.helpers import differences, stated_penalty, with_gaps


@pytest.fixture(scope="module", params=["varying", "equal"])
def mixed(request):
    """Binary and ordinal items with gaps, fitted with the observed information."""
    frame = with_gaps(scenario("noise-separated").sample(1500, 2)[0], 0.25)
    frame = frame.assign(x2=frame.x2.clip(2, 3), x4=frame.x4.clip(1, 2), x5=frame.x5.clip(1, 3))
    size = (2, 2) if request.param == "varying" else (2, 1)
    return OrdinalMixtureModel(frame, *size, covariance=request.param).fit(information="observed")


def test_score_is_the_gradient_of_loglike(mixed):
    point = mixed.params + 1e-3
    expected = differences(mixed.model.loglike, point)
    np.testing.assert_allclose(
        mixed.model.score(point), expected, atol=1e-4 * np.abs(expected).max()
    )
    np.testing.assert_array_equal(mixed.model.score(point.to_numpy()), mixed.model.score(point))
    with pytest.raises(ValueError, match="finite numbers"):
        mixed.model.loglike(point[1:])


def test_the_covariance_is_the_sandwich_of_finite_differences(mixed):
    fit, params = mixed._fit, mixed.params.to_numpy()
    codes, weights = fit.survey.kept_rows.patterns.observed()[:2]
    tables = [tabulate(row[None].copy(), np.ones(1), 5) for row in codes]

    def penalty(point):
        return 4 * stated_penalty(*fit.parameterisation.mixture(point).moments)

    def loglikes(point):
        model = fit.parameterisation.mixture(point).standard()
        return [pairwise_loglike(model, table)[0] for table in tables]

    scores = differences(loglikes, params)
    variance = (scores * weights) @ scores.T
    information = -differences(mixed.model.score, mixed.params)
    bread = np.linalg.inv(
        information + differences(lambda point: differences(penalty, point, 1e-4), params, 1e-4)
    )
    np.testing.assert_allclose(mixed.bse, np.sqrt(np.diag(bread @ variance @ bread)), rtol=2e-3)
    if not fit.inference.trace.by_outer_product:
        assert mixed.effective_df == pytest.approx(
            np.trace(np.linalg.solve(information, variance)), rel=1e-3
        )


@pytest.mark.parametrize("what", TABLES)
def test_derived_errors_are_the_delta_method(mixed, what):
    parameterisation, table = mixed._fit.parameterisation, mixed.estimates(what)
    jacobian = differences(
        lambda point: TABLES[what].values(parameterisation.structure(point)).ravel(),
        mixed.params.to_numpy(),
        1e-5,
    )
    expected = np.sqrt(np.einsum("ik,ij,jk->k", jacobian, mixed.cov_params(), jacobian))
    np.testing.assert_allclose(table["se"], expected, rtol=2e-3, atol=1e-7)
    assert ((table["lower"] <= table["estimate"]) & (table["estimate"] <= table["upper"])).all()
    assert table.index.is_unique


@pytest.mark.parametrize("likelihood", ["pairwise", "full"])
def test_both_kinds_of_information_agree_in_a_large_sample(likelihood):
    model = OrdinalMixtureModel(
        scenario("noise-overlapping").sample(50_000, 0)[0].iloc[:, :4], 2, 2
    )
    opg, observed = (
        model.fit(information=kind, likelihood=likelihood, n_starts=5)
        for kind in ("opg", "observed")
    )
    np.testing.assert_allclose(opg.bse, observed.bse, rtol=0.15)


def test_intervals_cover_the_true_share():
    truth = scenario("noise-overlapping")
    fits = (
        OrdinalMixtureModel(truth.sample(5000, seed)[0], 2, 2).fit(n_starts=1, start_params=truth)
        for seed in range(60)
    )
    found = pd.DataFrame([results.estimates("shares").loc[1] for results in fits])
    assert ((found["lower"] < 0.7) & (found["upper"] > 0.7)).mean() > 0.85
    assert found["se"].mean() == pytest.approx(found["estimate"].std(), rel=0.25)


def test_wald_statistics_follow_from_the_errors(fitted):
    np.testing.assert_allclose(fitted.conf_int(0.1)[1], fitted.params + 1.6448536 * fitted.bse)
    assert ((fitted.pvalues < 0.05) == (fitted.conf_int().prod(axis=1) > 0)).all()


@pytest.mark.parametrize("rotation", [None, "varimax", "quartimax", "oblimin", "promax"])
def test_every_rotation_reproduces_the_correlations_and_the_relevance(fitted, rotation):
    total = fitted._fit.mixture.total_covariance()
    loadings, correlations = fitted.loadings(rotation), fitted.correlations(rotation)
    np.testing.assert_allclose(
        loadings @ correlations.T,
        total / np.sqrt(np.outer(np.diag(total), np.diag(total))),
        atol=1e-7,
    )
    np.testing.assert_allclose(
        (loadings * correlations).iloc[:, :2].sum(axis=1), fitted.relevance, atol=1e-7
    )
    assert (loadings.max() == loadings.abs().max()).all()
    assert fitted.noise_variables == ["x3", "x4", "x5"]


@pytest.mark.parametrize("rotation", ["varimax", "quartimax"])
def test_rotations_match_statsmodels(fitted, rotation):
    expected = rotate_factors(fitted.loadings(None).to_numpy()[:, :2], rotation)[0]
    found = fitted.loadings(rotation).to_numpy()[:, :2]
    np.testing.assert_allclose(np.sort(np.abs(found)), np.sort(np.abs(expected)), atol=1e-3)


def test_scores_are_the_mean_position_of_simulated_respondents(fitted):
    mixture, rng = fitted.distribution, np.random.default_rng(0)
    parts = zip(mixture.shares, mixture.means, mixture.covariances, strict=True)
    latent = np.vstack(
        [
            rng.multivariate_normal(mean, covariance, int(400_000 * share))
            for share, mean, covariance in parts
        ]
    )
    factors = np.linalg.solve(
        fitted.loadings(), ((latent - latent.mean(axis=0)) / latent.std(axis=0)).T
    ).T[:, :2]
    frame = pd.DataFrame(
        {
            f"x{i + 1}": np.digitize(latent[:, i], cuts) + 1
            for i, cuts in enumerate(mixture.thresholds)
        }
    )
    groups = pd.DataFrame(factors).groupby([frame[item] for item in frame])
    common = groups.mean()[groups.size() > 1500]
    np.testing.assert_allclose(fitted.scores(common.index.to_frame()), common, atol=0.05)


def test_posteriors_keep_every_row_in_its_place(answers):
    frame = with_gaps(answers, 0.1).set_axis([f"r{k}" for k in range(1000)])
    frame.iloc[3] = np.nan
    results = OrdinalMixtureModel(frame).fit(n_starts=4)
    for method in ("ipf", "ep"):
        posterior = results.posterior(method=method)
        assert posterior.index.equals(frame.index)
        np.testing.assert_allclose(posterior.iloc[3], results.shares)
        pd.testing.assert_frame_equal(
            results.posterior(frame.iloc[::-7, ::-1].assign(extra="x"), method), posterior[::-7]
        )
    assert (results.posterior() - results.posterior(method="ep")).abs().mean(axis=None) < 0.01
    assert results.nobs == 999
    assert results.llf == pytest.approx(results.loglikeobs().sum())
    assert results.classification()["n"].tolist() == pytest.approx(
        results.predict().drop("r3").value_counts().sort_index().tolist()
    )
    assert f"{frame.drop('r3').isna().sum().sum()} (" in str(results.summary())
    for row in (frame.iloc[0], frame.iloc[0].to_dict(), frame.iloc[0].tolist()):
        assert results.predict(row).item() == results.predict().iloc[0]
    assert results.predict(frame[:0]).empty
    assert results.scores(frame[:0]).shape == (0, 1)


def test_ipf_is_refused_past_its_limit_and_auto_turns_to_ep():
    mixture = random_mixture(0, 2, [5] * 30)
    frame = mixture.sample(5, 0)[0]
    pd.testing.assert_frame_equal(mixture.posterior(frame), mixture.posterior(frame, "ep"))
    with pytest.raises(DataError, match="10,000,000"):
        mixture.posterior(frame, "ipf")


def test_informative_weights_recover_the_population():
    frame, labels = scenario("noise-overlapping").sample(40_000, 0)
    probabilities = np.where(labels == 1, 0.8, 0.25)
    drawn = np.random.default_rng(1).random(len(frame)) < probabilities
    weighted = OrdinalMixtureModel(frame[drawn], 2, 2, weights=1 / probabilities[drawn]).fit(
        n_starts=5
    )
    plain = OrdinalMixtureModel(frame[drawn], 2, 2).fit(n_starts=5)
    assert weighted.nobs == drawn.sum()
    assert weighted.shares[1] == pytest.approx(0.7, abs=0.02)
    assert plain.shares[1] < 0.62


@pytest.mark.parametrize("likelihood", ["pairwise", "full"])
def test_duplicating_rows_within_their_units_leaves_the_errors(answers, likelihood):
    frame = answers.assign(
        unit=np.arange(1000) // 5, layer=np.arange(1000) // 250, w=1 + np.arange(1000) % 3
    )
    once, twice = (
        # The penalty weighs against the number of rows, so it doubles with them.
        OrdinalMixtureModel(
            pd.concat([frame] * copies), 2, 1, psu="unit", strata="layer", weights="w"
        ).fit(penalty=copies, likelihood=likelihood, n_starts=5)
        for copies in (1, 2)
    )
    np.testing.assert_allclose(twice.bse, once.bse, rtol=0.01)
    assert twice.effective_df == pytest.approx(2 * once.effective_df, rel=0.01)


@pytest.mark.parametrize("roles", [["weights"], ["psu"], ["strata"], ["weights", "psu", "strata"]])
def test_design_errors_match_the_textbook_variance_of_a_proportion(answers, roles):
    rng = np.random.default_rng(0)
    design = pd.DataFrame(
        {
            "weights": rng.uniform(1, 9, 1000),
            "psu": answers.x2 + 5 * rng.integers(8, size=1000),
            "strata": answers.x1 // 2,
        }
    )
    results = OrdinalMixtureModel(
        (answers[["x1", "x2"]] > 2), 1, **{role: design[role] for role in roles}
    ).fit()
    design = pd.DataFrame({"weights": 1.0, "psu": np.arange(1000), "strata": 0}).assign(
        **design[roles]
    )
    share = np.average(answers.x1 > 2, weights=design.weights)
    totals = (
        (design.weights * ((answers.x1 > 2) - share) / design.weights.sum())
        .groupby([design.strata, design.psu])
        .sum()
    )
    by_stratum = totals.groupby("strata")
    variance = (
        (totals**2).sum() if roles == ["weights"] else (by_stratum.var() * by_stratum.size()).sum()
    )
    found = results.estimates("profiles").iloc[1]
    assert (found["estimate"], found["se"]) == pytest.approx((share, np.sqrt(variance)), rel=1e-4)


@given(st.lists(st.tuples(st.integers(0, 3), st.sampled_from("abc")), min_size=2, max_size=30))
def test_ari_matches_counting_pairs(rows):
    first, second = (np.array(part) for part in zip(*rows, strict=True))
    upper = np.triu_indices(len(rows), 1)
    one, other = (first[:, None] == first)[upper], (second[:, None] == second)[upper]
    chance = one.mean() * other.mean() + (~one).mean() * (~other).mean()
    expected = 1.0 if chance == 1 else ((one == other).mean() - chance) / (1 - chance)
    assert adjusted_rand_index(first, second) == pytest.approx(expected)


def test_loss_is_minimised_over_relabellings():
    assert posterior_loss([[1, 0], [0, 1]], [[0.1, 0.9], [0.9, 0.1]]) == pytest.approx(0.1)
    with pytest.raises(ValueError, match="same shape"):
        posterior_loss([[1, 0]], [[1, 0, 0]])


@pytest.mark.parametrize("likelihood", ["pairwise", "full"])
@pytest.mark.parametrize("information", ["opg", "observed"])
def test_items_never_asked_together_lose_only_their_own_errors(likelihood, information, tmp_path):
    frame = scenario("noise-separated").sample(2000, 0)[0].astype(float)
    frame.loc[:999, "x3"] = frame.loc[1000:, "x4"] = np.nan
    with pytest.warns(DataWarning, match="Nobody answered both"):
        model = OrdinalMixtureModel(frame, 2, 2)
    with pytest.warns(IdentificationWarning, match="rank 41 for 42"):
        results = model.fit(n_starts=3, likelihood=likelihood, information=information)
    errors = results.estimates("latent_correlations")["se"]
    assert errors.index[errors.isna()].tolist() == [(1, "x3", "x4"), (2, "x3", "x4")]
    assert results.estimates("profiles")["se"].notna().all()
    # The clusters are so far apart that their shares are nearly binomial.
    binomial = np.sqrt(0.3 * 0.7 / 2000)
    assert results.estimates("shares")["se"].to_numpy() == pytest.approx(binomial, rel=0.15)
    results.save(tmp_path / "model.json")
    with pytest.warns(IdentificationWarning):
        assert load(tmp_path / "model.json").notes == results.notes
