"""The paper's model on real data: its search, what its summary says, and its errors."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest

import ordmix
from benchmarks.batteries import battery
from benchmarks.evidence import STYLES, styled_population
from benchmarks.optima import BEST_KNOWN
from ordmix import OrdinalMixtureModel
from ordmix.datasets import load_penguins
from ordmix.exceptions import DataError, IdentificationWarning
from ordmix.metrics import adjusted_rand_index
from tests.helpers import differences, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::ordmix.exceptions.OrdmixWarning")


def in_one_line(text):
    return " ".join(str(text).split())


@pytest.fixture(scope="module")
def penguins():
    return OrdinalMixtureModel.from_table(load_penguins().drop(columns="species"), 2, 1).fit()


@pytest.fixture(scope="module")
def neuroticism():
    return OrdinalMixtureModel(battery("neuroticism"), 2, 1).fit()


@pytest.mark.parametrize(
    ("name", "size", "likelihood"),
    [
        ("school leavers", (2, 2), "pairwise"),
        ("British politics", (3, 2), "pairwise"),
        ("trust in government", (2, 2), "full"),
        ("mobility", (2, 2), "full"),
    ],
)
def test_every_seed_finds_the_best_known_optimum(name, size, likelihood):
    best = json.loads(BEST_KNOWN.read_text())[f"{name}, G={size[0]}, Q={size[1]}, {likelihood}"]
    model = OrdinalMixtureModel(battery(name), *size)
    assert all(
        model.fit(likelihood=likelihood, seed=seed).objective > best - 0.5 for seed in (1, 2)
    )


def test_the_optima_are_those_that_the_starts_reached(neuroticism):
    optima, starts = neuroticism.optima, neuroticism.starts["objective"]
    assert optima["objective"].is_monotonic_decreasing
    assert optima.iloc[0].tolist()[2:] == [*neuroticism.shares, 1.0]
    assert optima["hits"].tolist() == [(abs(starts - x) < 0.01).sum() for x in optima["objective"]]

    rival = neuroticism._fit.optimum.rivals[0].mixture
    rival = ordmix.LatentMixture._of(rival, neuroticism._fitted.codebook)
    refitted = neuroticism.model.fit(start_params=rival, n_starts=1)
    assert refitted.objective == pytest.approx(optima.loc[2, "objective"], abs=0.05)
    clusters = (x.posterior(method="ep").idxmax(axis=1) for x in (neuroticism, refitted))
    assert adjusted_rand_index(*clusters) == pytest.approx(optima.loc[2, "agreement"], abs=0.07)


def test_a_close_rival_and_a_doubtful_best_are_noted(neuroticism, penguins):
    assert "nearly as good" in neuroticism.notes[0]
    few_starts = OrdinalMixtureModel(battery("depression"), 3, 2).fit(n_starts=40)
    assert "a better one may exist" in " ".join(few_starts.notes)
    assert not any("optimum is" in note or "may exist" in note for note in penguins.notes)


def test_real_clusters_and_noise_items_are_found(penguins):
    table = load_penguins()
    assert ((penguins.predict(table) == 2) == (table["species"] == "Gentoo")).all()
    assert set(penguins.noise_variables) == {"sex", "year"}
    text = in_one_line(penguins.summary())
    assert text.startswith(
        "The 2 clusters hold 65% and 35% of the respondents. They differ most on"
    )
    assert "beat one cluster by 208" in text
    assert "classified clearly" in text
    assert "noise 'sex', 'year'" in text


@pytest.mark.parametrize("weighted", [False, True])
def test_the_margins_are_differences_in_bic(answers, weighted):
    weights = np.random.default_rng(0).uniform(0.5, 2, len(answers)) if weighted else None
    mixture, single, styled = (
        OrdinalMixtureModel(answers, g, response_style=style, weights=weights).fit(
            likelihood="full"
        )
        for g, style in ((2, None), (1, None), (1, "extreme"))
    )
    n_effective = weights.sum() ** 2 / (weights @ weights) if weighted else len(answers)

    def bic(results):
        return -2 * results.llf * n_effective / 1000 + results.df_model * np.log(n_effective)

    expected = [bic(single) - bic(mixture), bic(styled) - bic(mixture)]
    assert mixture.evidence.tolist()[:2] == pytest.approx(expected, abs=0.2)
    assert single.evidence.iloc[:2].isna().all()


def test_the_share_that_is_classified_correctly_is_the_true_one(fitted, sample):
    agreement = (fitted.predict() == sample[1]).mean()
    correct = max(agreement, 1 - agreement)
    assert fitted.evidence["classified_correctly"] == pytest.approx(correct, abs=0.025)


@pytest.mark.parametrize("name", STYLES)
def test_a_response_style_is_named_in_place_of_clusters(name, fitted):
    named = "an extreme response style explains the answers better"
    results = OrdinalMixtureModel(styled_population(name, 0)).fit(n_starts=10)
    assert named in in_one_line(results.summary())
    assert named not in in_one_line(fitted.summary())


def test_the_opening_is_in_every_format_and_stays_text():
    table = load_penguins().drop(columns="species").rename(columns={"flipper": "<b>&$x"})
    summary = OrdinalMixtureModel.from_table(table, 2, 1).fit(n_starts=5).summary()
    first = {x: getattr(summary, f"as_{x}")().split("\n\n")[0] for x in ("html", "latex", "csv")}
    assert "&lt;b&gt;&amp;$x" in first["html"]
    assert r"\&\$x" in first["latex"]
    assert "By BIC" in first["csv"]


def test_an_item_that_the_summary_says_differs_is_not_called_noise():
    results = OrdinalMixtureModel(battery("trust in government"), 2, 2).fit()
    words = next(x for x in results.summary().tables if x.caption == "How the clusters differ")
    rows = {row.split()[0]: row for row in words.as_text().splitlines()}
    sentences = words.as_text().partition("minor")[0]
    named = [item for item in results.noise_variables if f"\u201c{item}\u201d" in sentences]
    assert named
    assert all(repr(item) in rows["minor"] for item in named)
    assert not any(repr(item) in rows.get("noise", "") for item in named)


def test_default_errors_are_the_bootstraps_where_there_is_no_note():
    results = OrdinalMixtureModel(battery("depression"), 2, 1).fit()
    assert "Do not trust" not in " ".join(results.notes)
    bootstrap = results.bootstrap(150)
    ratios = results.estimates("profiles")["se"] / bootstrap.estimates("profiles")["se"]
    assert ratios.between(0.8, 1.25).mean() > 0.9
    by_scores = results.model.fit(start_params=results, n_starts=1, information="opg")
    assert by_scores.cbic == pytest.approx(results.cbic, abs=0.01)
    assert "Do not trust the standard errors" in " ".join(by_scores.notes)


def test_errors_that_are_far_off_come_with_a_warning():
    results = OrdinalMixtureModel(battery("British politics"), 2, 2).fit()
    with pytest.warns(IdentificationWarning, match="Do not trust.*too large"):
        errors = results.estimates("profiles")["se"]
    assert (errors / results.bootstrap(50).estimates("profiles")["se"]).median() > 1.5


def test_cells_has_every_cell_of_the_table(gss):
    results = OrdinalMixtureModel.from_table(gss.iloc[1:]).fit(n_starts=5).named(["a", "observed"])
    cells, items = results.cells(), gss.drop(columns="count")
    assert list(cells) == ["(observed)", "expected", "residual", "a", "observed"]
    cells = cells.loc[pd.MultiIndex.from_frame(items)]
    assert cells["(observed)"].tolist() == [0, *gss["count"][1:]]
    assert cells["expected"].sum() == pytest.approx(results.nobs)
    assert (cells["residual"] ** 2).sum() == pytest.approx(results.table_fit["x2"])
    np.testing.assert_allclose(cells[["a", "observed"]], results.posterior(items, method="ipf"))


def test_cells_keeps_the_order_of_mixed_items_and_counts_complete_rows(answers):
    frame = with_gaps(answers.iloc[:, :3], 0.05)
    cells = (
        OrdinalMixtureModel(frame, nominal=["x1"], covariance="diagonal").fit(n_starts=2).cells()
    )
    counts = frame.value_counts()
    assert cells.index.names == ["x1", "x2", "x3"]
    assert cells["observed"].loc[counts.index].tolist() == counts.tolist()
    measured = frame.assign(x1=np.random.default_rng(0).normal(size=1000))
    with pytest.raises(DataError, match="continuous item has no cells"):
        OrdinalMixtureModel(measured, 1, continuous=["x1"]).fit().cells()


@pytest.mark.parametrize("options", [{}, {"covariance": "diagonal"}, {"n_factors": 1}])
def test_the_hessian_and_the_rows_scores_are_those_of_loglike(answers, options):
    frame, counts = with_gaps(answers.iloc[:300, :4], 0.05), np.arange(300) % 3
    model = OrdinalMixtureModel(frame, 2, 1, freq_weights=counts, **options)
    params = model.fit(n_starts=2).params.iloc[::-1] * 1.01
    np.testing.assert_allclose(model.score_obs(params).sum(), model.score(params), atol=1e-3)
    expected = differences(lambda x: model.score(pd.Series(x, params.index)), params.to_numpy())
    np.testing.assert_allclose(model.hessian(params), expected, atol=2e-3 * np.abs(expected).max())
    np.testing.assert_array_equal(model.endog, frame)


def test_residuals_keep_their_level_under_a_design():
    """Within a sampling unit the answers are alike, and the pair's table is true of the model."""
    pvalues = []
    for seed in range(60):
        rng, units = np.random.default_rng(seed), np.arange(1200) // 4
        latent = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], 300)[units]
        frame = pd.DataFrame(np.digitize(latent, [-0.9, -0.3, 0.3, 0.9]))
        design = {"psu": units, "weights": rng.uniform(0.5, 2, 300)[units]}
        pvalues.append(OrdinalMixtureModel(frame, 1, **design).fit().residuals()["pvalue"].iloc[0])
    # The fitted correlation takes one of 16 degrees of freedom, so the test is a little cautious.
    assert kstest(pvalues, "uniform", alternative="greater").pvalue > 0.05
    assert np.median(pvalues) < 0.7
