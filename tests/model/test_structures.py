"""Factor and diagonal structures, response styles, and nominal and continuous items."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy import integrate
from scipy.stats import multivariate_normal, norm

import ordmix
from benchmarks.populations import styled
from ordmix import LatentMixture, OrdinalMixtureModel
from ordmix._fitting.estimation.objective import FullObjective
from ordmix._fitting.estimation.problems import Space, arranged_for
from ordmix._fitting.inference.derived import TABLES
from ordmix._model.likelihood.full import FullLikelihood
from ordmix._model.likelihood.pairs import fitted_pairs
from ordmix._model.parameters.whole import Coordinates, Parameterisation
from ordmix.exceptions import DataError, DataWarning, IdentificationError
from ordmix.metrics import adjusted_rand_index
from tests.helpers import differences, mixed_answers, with_gaps

MIXED = {"nominal": ["colour"], "continuous": ["height"]}
STRUCTURES = {
    "diagonal": {"covariance": "diagonal"},
    "varying diagonal": {"covariance": "varying-diagonal"},
    "equal free": {"covariance": "equal", "response_style": "extreme"},
    "diagonal with a style": {"covariance": "diagonal", "response_style": True},
    "equal factors": {"covariance": "equal", "n_factors": 2, "response_style": "extreme"},
    "varying factors": {"n_factors": 1, "response_style": "straight"},
    "free with a style": {"response_style": True},
}


STATED = {
    "pairs and ties": {
        "factors": "a =~ q0 + l*q1 + l*q2; b =~ q3 + q6 + yes + height + q0; q1 ~~ q6"
    },
    "free means": {"factors": {"a": ["q*", "yes", "height"]}, "n_dims": 1, "response_style": True},
}


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("structure", STATED)
@pytest.mark.filterwarnings("ignore::ordmix.exceptions.OrdmixWarning")
def test_gradients_in_named_parameters_match_finite_differences(structure, constrained):
    frame = mixed_answers(200)[0][["q0", "q1", "q2", "q3", "q6", "yes", "colour", "height"]]
    model, brief = OrdinalMixtureModel(frame, 2, **STATED[structure], **MIXED), {"maxiter": 3}
    fit = partial(model.fit_constrained, "share[2] = 0.4") if constrained else model.fit
    found = fit(n_starts=1, **brief)._fit
    patterns = arranged_for(found.shape, model._survey.kept_rows.patterns.observed())
    objective = FullObjective(patterns, found.shape, 1.0, 1, 1e-14)
    point = objective.map.point(found.mixture)
    axes = 0.05 * np.random.default_rng(0).normal(size=(6, len(point)))
    objective(point)
    slopes = axes @ objective.gradient
    expected = differences(lambda steps: objective(point + steps @ axes), np.zeros(6), 1e-5)
    np.testing.assert_allclose(slopes, expected, atol=1e-4 * np.abs(expected).max())


def at_random(model, seed):
    """A mixture of the model's shape, and its largest correlation."""
    coordinates = Coordinates(model._shape)
    mixture = coordinates.mixture(
        np.random.default_rng(seed).normal(0.2, 0.5, coordinates.size)
    ).identified()
    return mixture, np.abs(np.triu(mixture.standard().correlations, 1)).max()


def small_model(structure, **kinds):
    frame = mixed_answers(150)[0]
    return OrdinalMixtureModel(
        frame[["q0", "q1", "q2", "q3", "q6", "yes", *(kinds and ["colour", "height"])]],
        2,
        **STRUCTURES[structure],
        **kinds,
    )


@given(st.sampled_from(list(STRUCTURES)), st.booleans(), st.integers(0, 10**6))
def test_gradients_match_finite_differences(structure, mixed, seed):
    model = small_model(structure, **(MIXED if mixed else {}))
    patterns = model._survey.kept_rows.patterns.observed()
    objective = FullObjective(
        patterns, Space.of(model._shape, patterns.arrangement).shape, 1.0, 1, 1e-14
    )
    rng = np.random.default_rng(seed)
    point, axes = rng.normal(0.2, 0.5, objective.map.size), rng.normal(size=(4, objective.map.size))
    objective(point)
    gradient = objective.gradient.copy()
    expected = differences(lambda steps: objective(point + steps @ axes), np.zeros(4))
    assert np.abs(axes @ gradient - expected).max() / np.linalg.norm(gradient) < 1e-4


@given(st.sampled_from(list(STRUCTURES)), st.integers(0, 10**6))
@example("free with a style", 579853)  # nearly singular, so that some sites diverge
def test_pattern_probabilities_sum_to_one_and_give_the_fitted_pairs(structure, seed):
    frame = mixed_answers(150)[0][["q0", "q1", "q2", "yes", "colour"]].iloc[:, :5]
    options = STRUCTURES[structure] | ({"n_factors": 1} if "factors" in structure else {})
    model = OrdinalMixtureModel(frame, 2, nominal="colour", **options)
    mixture, rho = at_random(model, seed)
    sizes, bound = mixture.all_sizes, 1e-10 + 0.03 * rho**4
    cells = pd.DataFrame(product(*(range(1, size + 1) for size in sizes)), columns=frame.columns)
    table = (
        np.exp(LatentMixture._of(mixture, model._survey.codebook).logpmf(cells))
        .to_numpy()
        .reshape(sizes)
    )
    assert abs(table.sum() - 1) < bound
    pairs = fitted_pairs(mixture)
    for i, j in ((0, 1), (2, 3), (1, 4)):
        margin = table.sum(axis=tuple(set(range(5)) - {i, j}))
        assert np.abs(pairs[i, j, : sizes[i], : sizes[j]] - margin).max() < bound


def test_a_diagonal_likelihood_is_a_product_of_normal_probabilities():
    frame = with_gaps(styled(0, 400, 0)[0], 0.1)
    results = OrdinalMixtureModel(frame, 3, covariance="diagonal").fit(n_starts=2)
    mixture, total = results.distribution, 0
    for share, means, covariance in zip(
        mixture.shares, mixture.means, mixture.covariances, strict=True
    ):
        assert not np.triu(covariance, 1).any()
        probabilities = [
            np.diff(norm.cdf(cuts, mean, np.sqrt(v)), prepend=0, append=1)
            for cuts, mean, v in zip(mixture.thresholds, means, np.diag(covariance), strict=True)
        ]
        total += share * frame.apply(
            lambda item, p=probabilities: item.map(dict(enumerate(p[int(item.name[1:])], 1)))
        ).prod(axis=1)
    np.testing.assert_allclose(results.loglikeobs(), np.log(total), rtol=0, atol=1e-10)


def test_the_stretch_is_the_log_normal_integral():
    model = OrdinalMixtureModel(
        styled(0, 600)[0].iloc[:, :6], 1, covariance="diagonal", response_style="extreme"
    )
    results, row = model.fit(), [1, 5, 5, 2, 3, 1]
    mixture, sigma = results.distribution, results.params["sigma"]

    def chance(z):
        found = norm.pdf(z)
        for cuts, mean, variance, code in zip(
            mixture.thresholds, mixture.means[0], np.diag(mixture.covariances[0]), row, strict=True
        ):
            middle = cuts[1:3].mean()
            found *= np.diff(
                norm.cdf(middle + np.exp(sigma * z) * (cuts - middle), mean, np.sqrt(variance)),
                prepend=0,
                append=1,
            )[code - 1]
        return found

    assert results.loglikeobs([row])[0] == pytest.approx(
        np.log(integrate.quad(chance, -8, 8)[0]), abs=0.005
    )


@pytest.mark.parametrize("options", [{}, {"n_factors": 0}, {"covariance": "diagonal"}])
def test_a_mixed_likelihood_matches_numerical_integration(options):
    frame = mixed_answers(300)[0][["colour", "q0", "height", "yes"]]
    results = OrdinalMixtureModel(frame, 2, **MIXED, **options).fit(n_starts=2)
    mixture = results.distribution
    profiles = results.estimates("profiles")["estimate"]
    row = frame.dropna().iloc[0]
    edges, total = [np.r_[-30, cuts, 30] for cuts in mixture.thresholds], 0
    for g, (mean, covariance) in enumerate(zip(mixture.means, mixture.covariances, strict=True)):
        density, a, b = multivariate_normal(mean, covariance).pdf, int(row.q0) - 1, int(row.yes)
        box = integrate.dblquad(
            lambda y, x, f=density: f([x, y, row.height]),
            *edges[0][a : a + 2],
            *edges[1][b : b + 2],
        )[0]
        total += mixture.shares[g] * box * profiles[g + 1, "colour", row.colour]
    assert results.loglikeobs()[row.name] == pytest.approx(np.log(total), abs=2e-4)


@pytest.mark.parametrize(("sigma", "straight"), [(0.4, 0.0), (0.0, 0.05), (0.4, 0.05)])
def test_styles_do_not_take_the_clusters(sigma, straight):
    frame, clusters, honest = styled(1, sigma=sigma, straight=straight)
    results = OrdinalMixtureModel(
        frame, 2, covariance="equal", n_factors=2, response_style=True
    ).fit()
    rows, style = results.respondents(), results.estimates("response_style")
    assert adjusted_rand_index(clusters[honest], rows["cluster"][honest]) > 0.7
    assert style.loc["sigma", "estimate"] == pytest.approx(sigma, abs=0.04 if sigma else 0.1)
    assert style["estimate"].iloc[1:].sum() == pytest.approx((~honest).mean(), abs=0.005)
    assert ((rows["straight"] > 0.5) == ~honest).mean() > 0.995
    assert rows["person_fit"][honest].agg(["mean", "std"]).tolist() == pytest.approx(
        [0, 1], abs=0.12
    )
    if sigma:
        assert rows["stretch"][honest].corr(frame.isin([1, 5]).mean(axis=1)) < -0.8


@pytest.fixture(
    scope="module", params=["diagonal with a style", "varying factors", "free with a style"]
)
def rich(request):
    frame, clusters = mixed_answers(1200)
    frame = frame[["q0", "q1", "q2", "q3", "q4", "colour", "q6", "height", "yes"]]
    return (
        OrdinalMixtureModel(frame, 2, **STRUCTURES[request.param], **MIXED).fit(n_starts=4),
        frame,
        clusters,
    )


def test_errors_are_the_delta_method_and_the_score_is_the_gradient(rich):
    results = rich[0]
    fit = results._fit
    params = results.params.to_numpy()
    covariance = results.cov_params().to_numpy()
    for what in ("profiles", "factor_loadings", "loadings", "relevance"):
        slopes = differences(
            lambda point, t=TABLES[what]: np.ravel(t.values(fit.parameterisation.structure(point))),
            params,
        )
        expected = np.sqrt(np.diag(slopes.T @ covariance @ slopes))
        np.testing.assert_allclose(results.estimates(what)["se"], expected, rtol=1e-3, atol=1e-6)
    assert results.model.loglike(results.params[::-1]) == pytest.approx(results.llf, abs=1e-4)
    move = 0.1 * results.bse * (results.params.index.str.startswith("mean"))
    gradient = differences(
        lambda step: results.model.loglike(results.params + move * (1 + step[0])), np.zeros(1), 1e-2
    )
    assert results.model.score(results.params + move) @ move == pytest.approx(
        gradient[0], rel=0.02, abs=2e-3
    )


@pytest.mark.filterwarnings("ignore::ordmix.exceptions.DataWarning")
def test_everything_that_a_result_offers_works(rich, tmp_path):
    results, frame, clusters = rich
    outside = pd.DataFrame({"age": np.random.default_rng(0).normal(size=len(frame)) + clusters})
    assert results.membership("age", outside).tvalues.loc["age", 2] > 5
    assert results.outcomes(outside).contrasts()["estimate"].iloc[0] == pytest.approx(-1, abs=0.3)
    resamples = results.bootstrap(12)
    assert (
        (resamples.estimates("shares")["se"] / results.estimates("shares")["se"])
        .between(0.4, 2.5)
        .all()
    )
    assert "height" in results.residuals().index.to_frame().to_numpy()
    described = results.describe()
    assert described["separation"].is_monotonic_decreasing
    assert described.loc["height", "overall"] == pytest.approx(frame["height"].mean(), abs=0.2)
    assert "no mean" in described.loc["colour", "note"]
    assert results.caic - results.bic == pytest.approx(results.df_model)
    assert results.sabic < results.bic < results.icl
    drawn = results.distribution.sample(20_000, 0)[0]
    assert drawn.columns.tolist() == frame.columns.tolist()
    assert drawn[["q0", "height"]].std().tolist() == pytest.approx(
        frame[["q0", "height"]].std().tolist(), rel=0.04
    )
    for draw in (
        results.plot_profiles,
        results.plot_loadings,
        results.plot_scores,
        results.plot_posterior,
        results.plot_residuals,
    ):
        assert draw().axes[0].has_data()
    pyplot.close("all")
    assert " nan" not in str(results.summary()).lower()
    results.save(tmp_path / "model.json", include_data=True)
    loaded = ordmix.load(tmp_path / "model.json")
    assert str(loaded.summary()) == str(results.summary())
    pd.testing.assert_frame_equal(loaded.respondents(frame), results.respondents())
    pd.testing.assert_frame_equal(loaded.scores(frame.to_numpy()), results.scores())
    loaded.report(tmp_path / "report.html")
    assert "1 continuous item and 1 nominal item" in (tmp_path / "report.html").read_text(
        encoding="utf-8"
    )
    assert results.model.fit(start_params=results, n_starts=1).llf == pytest.approx(
        results.llf, abs=0.02
    )


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_score_by_the_parameters_matches_finite_differences(structure):
    model = small_model(structure, **MIXED)
    mixture = at_random(model, 1)[0]
    parameterisation = Parameterisation.around(mixture, model._shape)
    params = pd.Series(
        parameterisation.params(mixture), parameterisation.names(model._survey.codebook.items)
    )
    patterns = model._survey.kept_rows.patterns
    likelihood = FullLikelihood(patterns.answers, mixture, 1)
    expected = differences(
        lambda point: likelihood(parameterisation.mixture(point), patterns.weights)[0],
        params.to_numpy(),
        1e-7,
    )
    np.testing.assert_allclose(
        model.score(params), expected, rtol=2e-3, atol=2e-4 * np.abs(expected).max()
    )


def test_lrt_and_select_compare_factors_and_styles():
    frame = styled(0, 500, clusters=1)[0].iloc[:, 3:9]
    plain, styles = (
        OrdinalMixtureModel(frame, 1, n_factors=2, response_style=style).fit()
        for style in (None, "extreme")
    )
    assert ordmix.lrt(plain, styles, n_draws=9).pvalue == 0.1
    with pytest.raises(ValueError, match="not nested"):
        ordmix.lrt(styles, OrdinalMixtureModel(frame, 2).fit(likelihood="full", n_starts=2))
    selection = ordmix.select(
        frame, [1, 2], 1, n_factors=range(5), covariance="equal", response_style=True, n_starts=2
    )
    assert selection.criterion == "bic"
    assert selection.table.loc[
        selection.table["best"], ["n_clusters", "n_factors"]
    ].to_numpy().tolist() == [[1, 2]]
    assert "Use n_factors=3 or fewer" in str(selection.summary())
    assert selection[1, 1] is selection[1, 1, 2] is selection.best is not selection[1, 1, 1]


def test_tables_weights_and_workers_change_nothing():
    frame = styled(0, 800)[0].iloc[:, :5]
    options = {"n_factors": 1, "covariance": "equal", "response_style": True}
    first = OrdinalMixtureModel(frame, **options).fit(n_starts=3, n_jobs=1)
    table = OrdinalMixtureModel.from_table(frame.value_counts(), **options).fit(
        n_starts=3, n_jobs=2
    )
    pd.testing.assert_series_equal(first.params, table.params, check_exact=True)
    doubled = OrdinalMixtureModel(
        pd.concat([frame] * 2), psu=np.tile(np.arange(800), 2), **options
    ).fit(n_starts=3, penalty=2)
    np.testing.assert_allclose(doubled.estimates("shares"), first.estimates("shares"), rtol=0.05)


def yes_or_no(n_items, n=1000):
    rng = np.random.default_rng(0)
    classes = rng.random(n) < 0.4
    return pd.DataFrame(rng.random((n, n_items)) < np.where(classes, 0.85, 0.15)[:, None]), classes


@pytest.mark.filterwarnings("ignore::ordmix.exceptions.IdentificationWarning")
def test_yes_no_items_fit_and_are_selected_with_default_options():
    frame, classes = yes_or_no(6)
    assert adjusted_rand_index(classes, OrdinalMixtureModel(frame).fit().predict()) > 0.8
    selection = ordmix.select(frame, n_starts=4)
    assert selection.best.n_clusters == 2
    assert "cannot identify 2 clusters" in selection.notes[-1]


def test_a_refusal_names_an_option_that_works():
    frame, classes = yes_or_no(4)
    with pytest.raises(IdentificationError, match='Use covariance="diagonal"'):
        OrdinalMixtureModel(frame)
    results = OrdinalMixtureModel(frame, covariance="diagonal").fit()
    assert results.identified
    assert adjusted_rand_index(classes, results.predict()) > 0.7
    with pytest.raises(ValueError, match='likelihood="full"'):
        results.model.fit(likelihood="pairwise")
    with pytest.raises(ValueError, match='covariance="equal"'):
        OrdinalMixtureModel(frame, covariance="diagonal", n_factors=1)


def test_nothing_is_guessed_and_a_spike_is_warned_of():
    frame = mixed_answers(400)[0]
    with pytest.raises(DataError, match=r"(?s)continuous=\['height'\].*nominal=\['colour'\]"):
        OrdinalMixtureModel(frame)
    assert "Don't know" in OrdinalMixtureModel(frame, **MIXED).levels["colour"]
    spiked = frame[["q0", "q1", "height"]].assign(height=frame["height"].clip(170))
    with pytest.warns(DataWarning, match="spike"):
        model = OrdinalMixtureModel(spiked, continuous="height")
    assert np.isfinite(model.fit(n_starts=4).llf)


def test_more_items_than_rows_and_the_limits():
    frame = pd.DataFrame(np.random.default_rng(0).integers(0, 3, (120, 501)))
    frame.iloc[:50] = np.maximum(frame.iloc[:50].to_numpy(), frame.iloc[:50, ::-1].to_numpy())
    results = OrdinalMixtureModel(frame.iloc[:, :300], n_factors=1, covariance="equal").fit(
        n_starts=1
    )
    assert adjusted_rand_index(np.arange(120) < 50, results.predict()) == 1
    with pytest.raises(DataError, match="150 for a free covariance"):
        OrdinalMixtureModel(frame.iloc[:, :300])
    with pytest.raises(DataError, match="limit is 500"):
        OrdinalMixtureModel(frame, covariance="diagonal")


def test_answers_that_a_cluster_never_gives_have_honest_intervals():
    rng, cluster = np.random.default_rng(0), np.arange(200) < 60
    frame = pd.DataFrame(rng.normal(size=(200, 3)) + 8 * cluster[:, None]).add_prefix("x")
    frame["island"] = np.where(cluster, "a", rng.choice(list("abc"), 200))
    kinds = {"continuous": ["x0", "x1", "x2"], "nominal": ["island"]}
    results = OrdinalMixtureModel(frame, 2, covariance="equal", **kinds).fit()
    assert results.identified
    never = results.estimates("profiles").loc[(2, "island", "b")]
    assert never["estimate"] < 0.01
    assert 3 / 60 < never["upper"] < 0.25  # the rule of three


def test_finalists_that_meet_are_finished_once_and_still_count_as_hits():
    model = OrdinalMixtureModel(styled(0, 600)[0], 2, covariance="equal", n_factors=2)
    results = model.fit(n_starts=5)
    assert results.starts["finished"].sum() == 1
    assert not [note for note in results.notes if "only once" in note]
    assert results.llf == pytest.approx(model.fit(n_starts=2).llf, abs=0.02)
