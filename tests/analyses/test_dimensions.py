"""The major dimensions, their scores, the report of a continuum, and named clusters."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ordmix
from benchmarks.biases import two_types
from benchmarks.dimensions import turn
from benchmarks.peers import load_bfi
from benchmarks.populations import dimensional, styled
from ordmix import OrdinalMixtureModel
from ordmix._analyses.dimensions.efa import (
    FactorSolution,
    correlations_of,
    count_major,
    find_doublets,
    fit_efa,
)
from ordmix._analyses.scales.polychoric import polychoric
from tests.helpers import FIXTURES, Page, as_text, differences, mixed_answers, with_gaps


def factors(frame, n_factors, **options):
    return OrdinalMixtureModel(frame, 1, n_factors=n_factors, **options).fit()


def test_bfi_has_the_big_five_and_its_reversed_items():
    found = factors(load_bfi(), 8).dimensions()
    items = found.items
    assert found.n_dims == 5
    assert items.groupby(items.index.str[0])["dimension"].nunique().eq(1).all()
    assert items.index[items["reversed"]].tolist() == ["A1", "C4", "C5", "E1", "E2", "O2", "O5"]
    assert items["repeats"].dropna().to_dict() == {"N1": "N2", "N2": "N1"}
    assert "general" not in " ".join(found.notes)


@given(st.lists(st.integers(4, 6), min_size=1, max_size=6), st.integers(0, 10**6))
def test_exact_correlations_give_the_true_number_and_loadings(sizes, seed):
    _, traits, loadings = dimensional(seed, 5000, sizes, 1)
    correlations = loadings @ np.atleast_2d(np.corrcoef(traits.T)) @ loadings.T
    original = np.flatnonzero((loadings == loadings[-1]).all(axis=1))[0]
    correlations[original, -1] = correlations[-1, original] = 0.85
    np.fill_diagonal(correlations, 1)
    doublets = find_doublets(correlations)
    noise = np.full(len(doublets), 0.2)
    assert count_major(correlations, doublets, len(sizes) + 1, noise) == len(sizes)
    found, _, kept = fit_efa(correlations, doublets, len(sizes), "oblimin")[:3]
    assert np.argwhere(np.triu(kept)).tolist() == [[original, len(loadings) - 1]]
    np.testing.assert_allclose(found @ turn(found, loadings), loadings, atol=1e-3)


def test_noise_has_no_dimension():
    frame = pd.DataFrame(np.random.default_rng(0).integers(1, 5, (300, 10)))
    found = OrdinalMixtureModel(frame, 1).fit().dimensions()
    assert found.scores().shape == (300, 0)
    assert "no major dimension" in str(found)


def test_loadings_and_errors_agree_with_lavaan():
    peer = json.loads((FIXTURES / "peers" / "peers.json").read_text())["lavaan"]
    loadings, errors = (np.reshape(peer[part], (2, 8)).T for part in ("loadings", "errors"))
    results = OrdinalMixtureModel(pd.read_csv(FIXTURES / "peers" / "ratings.csv"), 1).fit()
    found = results.dimensions(rotation="varimax")
    order = turn(loadings, found.loadings)
    assert (np.abs(found.loadings - loadings @ order) < 0.6 * errors @ abs(order)).all(axis=None)
    np.testing.assert_allclose(found.loading_errors, errors @ abs(order), rtol=0.2)
    # One free cluster's correlations are the polychoric ones, which lavaan's are tested against.
    observed = results.estimates("latent_correlations")["estimate"]
    upper = np.triu_indices(8, 1)
    np.testing.assert_allclose(
        polychoric(results._fit.survey.tables, 8)[upper], observed, atol=2e-3
    )
    residuals = observed - (found.loadings @ found.loadings.T).to_numpy()[upper]
    assert found.srmr == pytest.approx(np.sqrt((residuals**2).mean()), abs=1e-3)


@pytest.mark.parametrize("rotation", ["oblimin", "promax", "varimax", "quartimax", None])
def test_errors_of_loadings_match_finite_differences(rotation):
    results = factors(dimensional(0, 800, [4, 4], 1)[0], 3)
    found, fit = results.dimensions(2, rotation), results._fit
    doublets = found._tables.solution.doublets

    def loadings(point):
        correlations = correlations_of(fit.parameterisation.mixture(point))
        return FactorSolution.of(correlations, doublets, 2, rotation).loadings.ravel()

    slopes = differences(loadings, fit.params, 2e-3)
    expected = np.sqrt(np.diag(slopes.T @ results.cov_params().to_numpy() @ slopes))
    np.testing.assert_allclose(found.loading_errors.to_numpy().ravel(), expected, rtol=0.03)


@pytest.mark.parametrize(("sigma", "gaps"), [(0, 0), (0.5, 0.2)])
def test_scores_have_their_stated_reliability_and_errors(sigma, gaps):
    frame, traits, loadings = dimensional(1, 3000, [5, 4], sigma=sigma)
    frame = with_gaps(frame, gaps)
    found = factors(frame, 2, response_style="extreme" if sigma else None).dimensions()
    traits = traits @ turn(loadings, found.loadings)
    keys = np.sign(found.loadings) * (found.loadings.abs() > 0.3)
    sums = (frame - frame.mean()).fillna(0) @ keys
    squares = [np.diag(np.corrcoef(x.T, traits.T), 2) ** 2 for x in (found.scores(), sums)]
    np.testing.assert_allclose(found.reliability["scores"], squares[0], atol=0.035)
    assert (squares[0] > squares[1]).all()
    covered = (found.scores() - traits).abs() < 1.96 * found.score_errors()
    assert covered.mean(axis=None) == pytest.approx(0.95, abs=0.015)


def test_scores_of_measurements_are_thurstones():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(400, 1)) * [1, 2, 0.7, -1] + rng.normal(size=(400, 4)))
    found = OrdinalMixtureModel(frame, 1, continuous=True).fit(penalty=0).dimensions()
    weights = np.linalg.solve(frame.corr(), found.loadings)
    np.testing.assert_allclose(
        found.scores(), (frame - frame.mean()) / frame.std(ddof=0) @ weights, atol=1e-3
    )
    np.testing.assert_allclose(
        found.score_errors() ** 2, 1 - (weights * found.loadings).sum().item(), atol=1e-3
    )


def test_it_works_for_types_with_every_kind_of_item_and_from_a_file(tmp_path):
    frame, options = mixed_answers(700)[0], {"nominal": "colour", "continuous": "height"}
    weights = np.random.default_rng(0).uniform(1, 2, 700)
    model = OrdinalMixtureModel(
        frame, n_factors=2, covariance="equal", response_style=True, weights=weights, **options
    )
    results = model.fit(n_starts=2)
    results.save(tmp_path / "model.json")
    found, loaded = results.dimensions(), ordmix.load(tmp_path / "model.json").dimensions()
    assert "colour" not in found.loadings.index
    assert found.loading_errors.stack().between(0.005, 0.5).all()
    assert str(loaded) == str(found)
    pd.testing.assert_frame_equal(loaded.scores(frame[:9]), found.scores()[:9], atol=1e-4)
    with pytest.raises(ValueError, match="only 3 dimensions"):
        results.dimensions(4)
    with pytest.raises(ValueError, match="two or more ordinal"):
        OrdinalMixtureModel(frame[["q0", "q1", "q2"]], nominal=True).fit(n_starts=1).dimensions()


def test_a_general_dimension_and_a_stray_item_are_named():
    rng = np.random.default_rng(0)
    traits = 0.8 * rng.normal(size=(1500, 1)) + 0.6 * rng.normal(size=(1500, 2))
    latent = np.pad(np.repeat(traits, 5, 1), ((0, 0), (0, 1))) + 0.7 * rng.normal(size=(1500, 11))
    found = factors(pd.DataFrame(np.digitize(latent, [-1, 0, 1])).add_prefix("q"), 2).dimensions()
    assert found.general == pytest.approx((1 + 0.64) / 2, abs=0.03)
    assert "One general dimension would do" in found.notes[0]
    assert found.notes[1] == (
        "1 of the 11 questions belongs to no dimension: 'q10'. The scores say little about it, so "
        "read it singly."
    )


@pytest.fixture(scope="module")
def batteries():
    first, second = dimensional(0, 700, [6, 5])[0], dimensional(1, 700, [4])[0]
    frame = as_text(first.join(second.add_prefix("other_")))
    frame.attrs["questions"] = {name: f"<b>{name}</b> & more?" for name in frame}
    return frame, ordmix.analyze(frame, 2, response_style=False)


def test_the_report_of_a_continuum_opens_with_its_dimensions(batteries, tmp_path):
    found = batteries[1]
    found.report(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    opening = " ".join(
        " ".join(Page(text.split("</header>")[0].split("<header>")[1]).texts).split()
    )
    assert (
        opening.index("along 3 dimensions")
        < opening.index("Dimension 3")
        < opening.index("Segment 1")
    )
    assert re.search(
        r"<b>q\d+</b> & more\? low: (Strongly )?[Dd]isagree · high: (Strongly )?[Aa]gree", opening
    )
    assert "mainly low and high on one blend of dimensions 1 and 2" in opening
    assert "next to nothing about other_q" in opening
    assert "2 sets that hardly correlate (dimensions 1 and 2; other_q)" in opening
    assert "<b>q" not in text
    assert re.findall('<h3 class="group">Dimension (.)', text)[:3] == list("123")
    assert "What the questions measure" in str(found.summary())


def test_saved_segments_keep_the_scores_of_their_continuum(batteries, run):
    frame, found = batteries
    frame.to_csv("survey.csv", index=False)
    options = "--clusters 2 --response-style none --names '=Keen, \"Cool, calm\"'"
    assert run(f"analyze survey.csv {options} --save model.json --output rows.csv")[0] == 0
    assert run("predict model.json survey.csv --output again.csv")[0] == 0
    for rows in map(pd.read_csv, ("rows.csv", "again.csv")):
        np.testing.assert_allclose(rows.filter(like="score_"), found.dimensions.scores(), atol=1e-3)
        np.testing.assert_allclose(
            rows.filter(regex="^se_"), found.dimensions.score_errors(), atol=1e-3
        )
        assert rows["cluster"].equals(found.best.predict().map({1: "'=Keen", 2: "Cool, calm"}))
    status, _, errors = run("predict model.json survey.csv --names one --output again.csv")
    assert (status, "--names was not applied. Give 2 different names" in errors) == (0, True)


def test_the_report_of_types_shows_what_varies_within_them(tmp_path):
    ordmix.analyze(styled(0, 1000, 0.0)[0], 2, response_style=False).report(
        tmp_path / "report.html"
    )
    text = (tmp_path / "report.html").read_text(encoding="utf-8").split("What still varies")[-1]
    assert text.count("<small>6 questions</small>") == 2


def test_names_go_into_every_table_and_figure(fitted, outside, tmp_path):
    names = ["Many <$x$>", "Few"]
    named = fitted.named(names)
    membership = named.membership("age", outside, reference="Few")
    for show in (
        lambda x: x.shares,
        lambda x: x.estimates("profiles"),
        lambda x: x.describe(),
        lambda x: x.posterior(),
        lambda x: x.classification(),
        lambda x: x.outcomes(outside).contrasts(),
        lambda x: x.bootstrap(2).stability,
        lambda x: x.membership("age", outside).predicted_shares({"age": 40}),
    ):
        np.testing.assert_array_equal(show(named), show(fitted))
        assert names[0] in show(named).to_string()
    assert named.predict().equals(fitted.predict().map(dict(enumerate(names, 1))))
    assert named.respondents()["cluster"].equals(named.predict())
    assert membership.params.columns.tolist() == names[:1]
    for figure in (named.plot_profiles(), named.plot_scores(), membership.plot()):
        figure.canvas.draw()
        assert any(getattr(x, "get_text", str)().startswith("Few") for x in figure.findobj())
    named.save(tmp_path / "model.json")
    named.report(tmp_path / "report.html")
    assert not re.search(r"[Cc]luster \d|Many <", (tmp_path / "report.html").read_text("utf-8"))
    assert str(ordmix.load(tmp_path / "model.json").summary()) == str(named.summary())
    assert fitted.shares.index.tolist() == [1, 2]
    assert named.named({"Few": "Some"}).shares.index.tolist() == [names[0], "Some"]


@pytest.mark.parametrize("names", [["a"], ["a", "a"], ["a", ""], [2, 1], "ab", {3: "c"}])
def test_unusable_names_are_refused(fitted, names):
    with pytest.raises(ValueError, match=r"2 different names|no cluster 3"):
        fitted.named(names)


def test_types_with_independent_items_are_not_shown_as_a_continuum(tmp_path):
    rng = np.random.default_rng(0)
    found = ordmix.analyze(two_types(rng, rng.random(400) < 0.4), 2, response_style=False)
    assert found.best.model._shape.diagonal
    found.report(tmp_path / "report.html")
    assert "Dimension 1" not in (tmp_path / "report.html").read_text(encoding="utf-8")
