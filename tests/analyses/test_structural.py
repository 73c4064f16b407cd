"""Regressions among scales and columns: lavaan's results, a known truth, and plain refusals."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

import ordmix
from benchmarks import regressions
from benchmarks.random_structures import draw
from benchmarks.structures import GROWTH_TRUTH, MEDIATION, MEDIATION_TRUTH, mediation, trial
from ordmix import OrdinalMixtureModel
from ordmix._data.intake.expressions import evaluate
from ordmix._data.intake.notation import read_statement
from ordmix._data.intake.statement import as_notation
from ordmix.exceptions import DataError, DataWarning, IdentificationError
from tests.helpers import differences

LAVAAN = json.loads(regressions.STORED.read_text())
SCALES = "stress =~ s0 + s1 + s2 + s3; mood =~ m0 + m1 + m2 + m3"
CUTS = [-1.2, -0.4, 0.4, 1.2]


@pytest.fixture(scope="module")
def data():
    return mediation(1, 1500)


@pytest.fixture(scope="module")
def results(data):
    return OrdinalMixtureModel(data, 1, factors=MEDIATION).fit()


def assert_near(table, truth):
    rows = table.loc[list(truth)]
    assert (abs(rows["estimate"] - list(truth.values())) < 3.3 * rows["se"]).all()


@pytest.mark.filterwarnings("ignore::ordmix.exceptions.OrdmixWarning")
@pytest.mark.parametrize(("seed", "ordinal"), regressions.STORED_DRAWS)
def test_a_random_structural_model_is_lavaans(seed, ordinal):
    drawn = draw(seed, ordinal, "simulated")
    peer = LAVAAN[str(seed)]
    found = regressions.gaps(drawn, regressions.fit(drawn), peer)
    assert regressions.beyond_tolerance(drawn, found) == []


def test_effects_are_recovered_with_a_yes_or_no_predictor_and_gaps(results):
    assert_near(results.estimates("regressions"), MEDIATION_TRUTH)
    effects = results.estimates("indirect_effects").sort_index().loc["mood", "treated"]
    defined = results.estimates("regressions").loc["indirect"].iloc[0]
    np.testing.assert_allclose(effects.loc["indirect"], defined)
    assert results.fit_indices["df"] == 40


def test_the_likelihood_of_two_observed_outcomes_is_that_of_least_squares(data):
    frame = data.assign(y=data["pay"] + data["age"] ** 2)
    text = "pay ~ age + treated; y ~ pay + age + treated"
    results = OrdinalMixtureModel(frame, 1, factors=text).fit()
    first = sm.OLS.from_formula("pay ~ age + treated", frame).fit(cov_type="HC0")
    second = sm.OLS.from_formula("y ~ pay + age + treated", frame).fit(cov_type="HC0")
    table = results.estimates("regressions").loc["y"]
    assert results.llf == pytest.approx(first.llf + second.llf, abs=0.01)
    np.testing.assert_allclose(table["estimate"], second.params[1:], rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(table["se"], second.bse[1:], rtol=5e-3)
    r_squared = results.estimates("r_squared")["estimate"]
    np.testing.assert_allclose(r_squared, [first.rsquared, second.rsquared], atol=2e-4)


def test_an_ordinal_outcome_is_a_probit_regression(data):
    frame = data.assign(left=(data["pay"] > 31).astype(int), other=data["s0"].fillna(3))
    text = "left ~ age + treated; other ~ age; left ~~ 0*other"
    results = OrdinalMixtureModel(frame, 1, factors=text).fit()
    probit = sm.Probit.from_formula("left ~ age + treated", frame).fit(disp=0, cov_type="HC0")
    table = results.estimates("regressions").loc["left"]
    np.testing.assert_allclose(table["estimate"], probit.params[1:], atol=1e-3)
    np.testing.assert_allclose(table["se"], probit.bse[1:], rtol=0.01)


@pytest.mark.filterwarnings("ignore:.*spike")
@pytest.mark.parametrize("n_clusters", [1, 2])
def test_the_score_is_the_likelihoods_derivative(data, n_clusters):
    text = f"{SCALES}; g =~ stress + mood; g ~ age; pay ~ g; m2 ~ treated"
    model = OrdinalMixtureModel(
        data.iloc[:300].fillna(3), n_clusters, factors=text, continuous=True
    )
    with pytest.warns(ordmix.exceptions.OrdmixWarning):
        params = model.fit(n_starts=1, maxiter=3).params
    moved = differences(
        lambda x: model.loglike(pd.Series(x, params.index)), params.to_numpy(), 2e-4
    )
    np.testing.assert_allclose(model.score(params), moved, rtol=5e-3, atol=0.05)


def test_the_order_of_rows_and_a_predictors_unit_change_nothing(data, results):
    other = data.sample(frac=1, random_state=0).iloc[:, ::-1]
    other["age"] = 1990 + 12 * other["age"]
    other["treated"] = other["treated"].map({0: "control", 1: "drug"})
    refit = OrdinalMixtureModel(other, 1, factors=MEDIATION).fit()
    assert refit.llf == pytest.approx(results.llf, abs=0.01)
    tables = [x.estimates("regressions")[["standardised", "pvalue"]] for x in (results, refit)]
    np.testing.assert_allclose(*tables, atol=2e-3)
    assert ("stress", "treated[drug]") in tables[1].index


def test_three_scales_under_one_are_the_correlated_scales():
    rng = np.random.default_rng(0)
    traits = 0.8 * rng.normal(size=(1200, 1)) + 0.6 * rng.normal(size=(1200, 3))
    latent = traits.repeat(3, axis=1) + 0.8 * rng.normal(size=(1200, 9))
    items = pd.DataFrame(np.digitize(latent, CUTS)).add_prefix("x")
    first = "a =~ x0 + x1 + x2; b =~ x3 + x4 + x5; c =~ x6 + x7 + x8"
    flat, higher = (
        OrdinalMixtureModel(items, 1, factors=text).fit()
        for text in (first, f"{first}; g =~ a + b + c")
    )
    assert higher.pairwise_llf == pytest.approx(flat.pairwise_llf, abs=0.01)
    np.testing.assert_allclose(higher.estimates("regressions")["standardised"], 0.8, atol=0.07)
    pd.testing.assert_frame_equal(
        higher.dimensions().reliability, flat.dimensions().reliability, atol=0.01
    )
    assert higher.scores()["g"].corr(items.sum(axis=1)) > 0.98


def test_a_missing_predictor_leaves_its_row_out_with_a_warning(data):
    frame = data.assign(age=data["age"].mask(data.index < 100, -99))
    with pytest.warns(DataWarning, match="100 respondents with no value of 'age'"):
        model = OrdinalMixtureModel(frame, 1, factors=MEDIATION, missing_values={"age": [-99]})
    without = OrdinalMixtureModel(data.iloc[100:], 1, factors=MEDIATION)
    assert model.fit().llf == pytest.approx(without.fit().llf, abs=1e-3)


def test_clusters_are_found_beside_a_predictor_that_would_hide_them():
    rng = np.random.default_rng(0)
    second = rng.random(800) < 0.35
    frame = pd.DataFrame({"site": rng.choice(["north", "south"], 800)})
    factor = 3 * second + 4 * (frame["site"] == "south") + 0.7 * rng.normal(size=800)
    for k in range(4):
        frame[f"x{k}"] = factor + 0.7 * rng.normal(size=800)
    options = {"factors": "f =~ x0 + x1 + x2 + x3; f ~ site", "covariance": "equal"}
    selection = ordmix.select(frame, [1, 2], continuous=True, n_starts=4, **options)
    results = selection.best
    assert ((results.predict() == 2) == second).mean() > 0.95
    assert_near(results.estimates("regressions"), {("f", "site[south]"): 4})
    assert "site" not in " ".join(results.describe().index)
    assert "Regressions" in str(results.summary())


def test_a_saved_structural_model_gives_the_same_tables_and_scores(data, results, tmp_path):
    results.save(tmp_path / "m.json")
    loaded = ordmix.load(tmp_path / "m.json")
    assert str(loaded.summary()) == str(results.summary())
    pd.testing.assert_frame_equal(loaded.scores(data.head()), results.scores().head(), atol=1e-4)
    assert loaded.loglikeobs(data).sum() == pytest.approx(results.llf, abs=0.5)


def test_fixing_a_path_is_tested_as_wald_tests_it(data, results):
    fixed = MEDIATION.replace("b*stress + treated", "b*stress + 0*treated")
    test = ordmix.lrt(OrdinalMixtureModel(data, 1, factors=fixed).fit(), results)
    wald = results.estimates("regressions").loc[("mood", "treated"), "pvalue"]
    assert np.log(test.pvalue) == pytest.approx(np.log(wald), rel=0.15)


def test_a_source_that_is_unrelated_to_the_predictors_gets_a_note(data):
    results = OrdinalMixtureModel(data, 1, factors=f"{SCALES}; mood ~ stress + treated").fit()
    assert "'stress' is taken as unrelated to 'treated'" in " ".join(results.notes)


@pytest.mark.parametrize(
    ("line", "error", "message"),
    [
        ("mood ~ stress; stress ~ mood", DataError, "feedback loop"),
        ("mood ~ s0", DataError, "'s0' is an item of a scale"),
        ("mood ~ 1", DataError, "fit_constrained"),
        ("mood ~ age:treated", DataError, "compute the product"),
        ("mood ~ c(a, b)*age", DataError, "groups"),
        ("mood ~ a*age; d := a * z", DataError, "'z' is not a label"),
        ("mood ~ a*age; d := a.__class__()", DataError, "cannot be read"),
        ("mood ~ agee", DataError, "Did you mean 'age'"),
        ("mood ~ age; age ~~ 1*age", DataError, "takes? no value"),
        ("mood ~ age + twice", DataError, "collinear"),
        ("g =~ stress + mood", IdentificationError, "A scale of scales needs three"),
        ("mood ~ stress; mood ~~ stress", IdentificationError, "regression.mood, stress"),
    ],
)
def test_what_is_left_out_is_refused_with_what_to_do(data, line, error, message):
    with pytest.raises(error, match=message):
        OrdinalMixtureModel(data.assign(twice=2 * data["age"]), 1, factors=f"{SCALES}; {line}")


def test_steps_that_would_take_a_predictor_for_an_item_are_refused(data, results):
    with pytest.raises(ValueError, match="make the group a predictor"):
        results.groups(data["region"])
    with pytest.raises(ValueError, match="OrdinalMixtureModel"):
        ordmix.analyze(data, factors=MEDIATION)


def test_the_notation_that_a_result_shows_reads_back_the_same(data):
    statement = read_statement(f"{MEDIATION}; stress ~~ weight", list(data))
    assert read_statement(as_notation(statement), list(data)) == statement


@given(*[st.floats(0.1, 9)] * 3)
def test_a_definition_follows_the_rules_of_arithmetic(a, b, c):
    value = evaluate("-a^2 + sqrt(b.x) * (a - c) / exp(c)", {"a": a, "b.x": b, "c": c})
    assert value == pytest.approx(-(a**2) + np.sqrt(b) * (a - c) / np.exp(c))


# Growth


def growth(panel, n_clusters=1, **options):
    options = {"predictors": "treated", "time_varying": "dose"} | options
    return OrdinalMixtureModel.from_panel(panel, "pain", "id", "month", n_clusters, **options)


@pytest.mark.filterwarnings("ignore:The MLE may be on the boundary")
def test_a_conditional_curve_is_the_mixed_models():
    panel = trial(0, 300)
    panel["pain"] = panel["pain"] + np.random.default_rng(0).normal(size=len(panel))
    results = growth(panel, residuals="equal").fit()
    formula = "pain ~ treated * month + dose"
    mixed = sm.MixedLM.from_formula(formula, panel, groups="id", re_formula="month").fit(
        reml=False, method="powell", ftol=1e-12
    )
    loglike = 0.0
    for _, own in panel.assign(residual=panel["pain"] - mixed.predict(panel)).groupby("id"):
        powers = np.vander(own["month"], 2, increasing=True)
        covariance = powers @ mixed.cov_re.to_numpy() @ powers.T + mixed.scale * np.eye(len(own))
        loglike += multivariate_normal.logpdf(own["residual"], cov=covariance)
    assert results.llf == pytest.approx(loglike, abs=0.01)
    effects = mixed.params[["treated", "treated:month", "dose"]]
    np.testing.assert_allclose(results.estimates("regressions")["estimate"], effects, atol=3e-3)
    at = pd.DataFrame({"treated": 1, "dose": 2, "month": range(4)})
    curve = results.trajectories({"treated": 1, "dose": 2})["estimate"]
    np.testing.assert_allclose(curve, mixed.predict(at), atol=5e-3)


@pytest.mark.filterwarnings("ignore:.*only levels")
def test_growth_classes_with_predictors_are_recovered_saved_and_drawn(tmp_path):
    panel = trial(2, 900, n_classes=2)
    results = growth(panel, 2).fit(n_starts=4)
    assert_near(results.estimates("regressions"), GROWTH_TRUTH)
    results.save(tmp_path / "m.json")
    loaded = ordmix.load(tmp_path / "m.json")
    pd.testing.assert_frame_equal(loaded.posterior(panel), results.posterior(), atol=1e-3)
    at = {"treated": [0, 1]}
    pd.testing.assert_frame_equal(loaded.trajectories(at), results.trajectories(at))
    legend = results.plot_trajectories(at).axes[0].get_legend()
    assert legend.get_texts()[2].get_text() == "cluster 1, treated = 1"


def test_a_dose_that_nobody_has_at_first_and_a_predictor_given_once():
    panel = trial(3, 400)
    panel.loc[panel["month"] == 0, "dose"] = 0
    once = panel.assign(treated=panel["treated"].where(panel["month"] == 0))
    tables = [growth(x).fit().estimates("regressions") for x in (panel, once)]
    pd.testing.assert_frame_equal(*tables)
    assert tables[0].loc[("pain", "dose"), "pvalue"] < 0.001
    with pytest.raises(DataError, match="time_varying"):
        growth(panel, predictors="dose", time_varying=None)


def test_the_shell_takes_regressions_and_predictors(data, run):
    data.to_csv("d.csv", index=False)
    with open("model.txt", "w") as file:
        file.write(MEDIATION)
    status, out, _ = run("fit d.csv --model model.txt --report r.html --output o.csv")
    assert (status, "Defined parameters" in out) == (0, True)
    assert pd.read_csv("o.csv")["n_answers"].max() == 9

    trial(0, 300).to_csv("p.csv", index=False)
    flags = "--clusters 1 --predictors treated --time-varying dose --at treated=0,1"
    status, out, _ = run(f"growth p.csv --outcome pain --person id --wave month {flags}")
    assert status == 0
    assert "treated Cluster Wave" in " ".join(out.split())


def test_a_link_that_is_left_out_leads_the_modification_indices(data):
    for text, missing in (
        (f"{SCALES}; stress ~~ pay", ("covariance", "mood", "pay")),
        (f"{SCALES}; stress ~ treated", ("covariance", "stress", "mood")),
    ):
        results = OrdinalMixtureModel(data, 1, factors=text).fit()
        first = results.modification_indices().index[0]
        assert (first[0], set(first[1:])) == (missing[0], set(missing[1:]))
        assert "are related, but the model has no" in " ".join(results.dimensions().notes)


@pytest.mark.parametrize("formula", ["treated*old", "treated:old", "treated * old"])
def test_an_interaction_of_predictors_is_no_range_of_columns(formula):
    panel = trial(4, 200)
    panel = panel.assign(old=panel["id"] % 2)
    results = growth(panel, predictors=formula, time_varying=None, random="intercept").fit()
    table = results.estimates("regressions")
    assert table.loc["slope"].index[-1] == "treated:old"
    assert table.loc["slope", "standardised"].isna().all()  # it is not random
    assert table.loc["intercept", "standardised_se"].gt(0).all()
    assert results.estimates("r_squared").index.tolist() == ["intercept"]
    with pytest.raises(DataError, match="different predictors"):
        ordmix.lrt(growth(panel, time_varying=None, random="intercept").fit(), results)
