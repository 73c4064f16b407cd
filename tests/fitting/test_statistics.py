"""Each statistic that a paper would print, against a value that is worked out apart from ordmix."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import entr
from statsmodels.iolib.summary2 import summary_col

import ordmix
from benchmarks.biases import confounded, two_types
from ordmix import OrdinalMixtureModel
from ordmix._analyses.selection.vuong import WeightedChiSquares
from ordmix.exceptions import DataError
from tests.helpers import FIXTURES, differences

FOLDER = FIXTURES / "peers"
POLCA = json.loads((FOLDER / "peers.json").read_text())["poLCA"]["complete"]
SURVEY = json.loads((FOLDER / "replicates.json").read_text())
CHOICES = pd.read_csv(FOLDER / "choices.csv").filter(regex="^complete")
PEOPLE = pd.read_csv(FOLDER / "people.csv")
FACTORS = pd.DataFrame(np.array(SURVEY["factors"])[PEOPLE.psu - 1]).rename(columns="w{}".format)


def class_probabilities(profiles, frame):
    """Each row's probability in each class, from the classes' profiles side by side."""
    given = pd.get_dummies(frame.astype("category")).to_numpy(float)
    return np.exp(given @ np.log(np.maximum(profiles, 1e-300)).T)


@pytest.fixture(scope="module")
def enumeration():
    options = {"nominal": True, "penalty": 0, "n_starts": 5, "tests": True, "n_draws": 9}
    return ordmix.select(CHOICES, [1, 2, 3], **options)


def test_the_enumeration_table_follows_from_polcas_fit(enumeration):
    row, deviance, d = enumeration.table.iloc[2], -2 * POLCA["llf"], POLCA["n_params"]
    joint = class_probabilities(np.reshape(POLCA["profiles"], (3, -1)), CHOICES) * POLCA["shares"]
    doubt = entr(joint / joint.sum(axis=1, keepdims=True)).sum()
    expected = {
        "aic": deviance + 2 * d,
        "bic": deviance + d * 6.802395,  # log 900
        "caic": deviance + d * 7.802395,
        "sabic": deviance + d * 3.626561,  # log(902 / 24)
        "icl": deviance + d * 6.802395 + 2 * doubt,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected, abs=0.05)
    assert row["entropy"] == pytest.approx(1 - doubt / 900 / np.log(3), abs=1e-4)
    assert row["smallest"] == pytest.approx(min(POLCA["shares"]), abs=1e-4)
    starts = enumeration.best.starts
    assert row["hits"] == (starts["objective"] > POLCA["llf"] - 0.01).sum()
    assert (row["n_starts"], row["bootstrap_pvalue"]) == (len(starts), 0.1)
    assert row["vlmr_pvalue"] < 0.001
    g2, df, pvalue = enumeration.best.table_fit[["g2", "df", "g2_pvalue"]]
    assert (df, pvalue) == (3**3 * 2**2 * 4**2 - 1 - d, pytest.approx(stats.chi2.sf(g2, df)))


def test_latent_classes_show_only_their_columns(enumeration):
    headers = str(enumeration.summary()).splitlines()[2].split()
    assert {"SABIC", "CAIC", "Smallest", "Starts", "VLMR", "BLRT"} <= set(headers)
    assert not {"Dimensions", "C-BIC", "Effective"} & set(headers)


@pytest.mark.parametrize("weighted", [False, True])
def test_vlmr_is_vuongs_sum_from_finite_differences(weighted):
    rng = np.random.default_rng(0)
    frame = 1 * (two_types(rng, rng.random(600) < 0.4, 0.7) > 3).iloc[:, :5]
    weights = rng.uniform(0.3, 2, 600) if weighted else np.ones(600)
    weights /= weights.mean()
    options = {"nominal": True, "weights": weights if weighted else None}
    fits = [OrdinalMixtureModel(frame, g, **options).fit(penalty=0, tol=1e-10) for g in (2, 1)]

    def logs(point):
        shares, yes = np.split(point, [len(point) // 6])
        profiles = np.column_stack([1 - yes, yes]).reshape(-1, 10)
        return np.log(class_probabilities(profiles, frame) @ np.r_[1 - shares.sum(), shares])

    signed, scores = np.zeros((16, 16)), []
    for fit, sign, part in zip(fits, (1, -1), (slice(11), slice(11, 16)), strict=True):
        point = fit.params.to_numpy()
        scores.append(differences(logs, point) * weights)
        bread = np.linalg.inv(
            differences(lambda x: differences(logs, x, 1e-5) @ weights, point, 1e-5)
        )
        signed[part, part] = sign * bread @ scores[-1] @ scores[-1].T @ bread
    roots = np.linalg.eigvals(np.vstack(scores) @ np.vstack(scores).T @ signed).real
    test = ordmix.lrt(fits[1], fits[0], method="vlmr")
    draws = rng.chisquare(1, (400_000, 16)) @ roots
    assert test.pvalue == pytest.approx((draws > test.statistic).mean(), abs=0.002)
    assert test._reference.mean == pytest.approx(roots.sum(), rel=0.01)
    assert test._reference.deviation == pytest.approx(draws.std(), rel=0.01)
    assert "Vuong-Lo-Mendell-Rubin" in str(test)


@pytest.mark.parametrize(("df", "statistic"), [(1, 0.5), (3, 9.0), (12, 4.0), (40, 90.0), (2, -1)])
def test_the_tail_of_equal_weights_is_chi_squared(df, statistic):
    found = WeightedChiSquares(np.full(df, 2.0)).tail(2 * statistic)
    assert found == pytest.approx(stats.chi2.sf(statistic, df), abs=1e-6)


def replicated(frame, **options):
    model = OrdinalMixtureModel(frame, 1, covariance="diagonal", **options)
    return model.fit(information="observed")


@pytest.mark.parametrize("who", ["everyone", "subpopulation"])
@pytest.mark.parametrize("method", SURVEY["everyone"])
def test_each_replicate_method_has_the_survey_packages_errors(method, who):
    results = replicated(
        PEOPLE[["a", "b"]],
        weights=PEOPLE.w * (PEOPLE.inside if who == "subpopulation" else 1),
        replicate_weights=FACTORS.mul(PEOPLE.w, axis=0),  # one of them is negative
        replicate_method=method,
    )
    np.testing.assert_allclose(results.estimates("profiles")["se"], SURVEY[who][method], rtol=2e-3)


def test_what_is_no_replicate_weight_is_not_taken_for_one():
    frame = PEOPLE[["a", "b", "w"]].join(FACTORS.mul(PEOPLE.w, axis=0)).assign(wflag=1)
    results = replicated(frame, weights="w", replicate_weights="w*", replicate_method="fay")
    np.testing.assert_allclose(
        results.estimates("profiles")["se"], SURVEY["everyone"]["fay"], rtol=2e-3
    )
    assert "also matches 'wflag'" in results.notes[0]
    options = {"weights": PEOPLE.w / PEOPLE.w.mean(), "replicate_method": "fay"}
    right = FACTORS.mul(options["weights"], axis=0)
    wrong = {"factors": FACTORS, "same scale": 9 * right, "'w3' adds up": right.assign(w3=0.001)}
    for message, replicates in wrong.items():
        with pytest.raises(DataError, match=message):
            replicated(PEOPLE[["a", "b"]], replicate_weights=replicates, **options)


def test_the_effective_sample_size_is_kishs():
    design = OrdinalMixtureModel(
        CHOICES, weights=np.tile([1, 1, 4], 300), nominal=True
    )._survey.kept_rows.design
    assert design.effective_share() == pytest.approx(6**2 / 18 / 3)


def test_adjusted_outcomes_of_certain_clusters_are_an_analysis_of_covariance():
    import statsmodels.formula.api as smf

    rng, second = np.random.default_rng(0), np.arange(500) < 200
    frame = pd.DataFrame(rng.normal(size=(500, 2)) + 20 * second[:, None])
    outside = pd.DataFrame(
        {"age": rng.normal(size=500) + second, "sex": rng.choice(["f", "m"], 500)}
    )
    outside["y"] = second + outside.age + (outside.sex == "m") + rng.normal(size=500) * (1 + second)
    results = OrdinalMixtureModel(frame, covariance="diagonal", continuous=True).fit()
    found = results.outcomes(outside[["y"]], adjust_for=outside[["age", "sex"]])
    peer = smf.ols("y ~ g + age + sex", outside.assign(g=1 * second)).fit(cov_type="HC0")
    assert found.contrasts().iloc[0, :2].tolist() == pytest.approx([-peer.params.g, peer.bse.g])
    expected = [peer.predict(outside.assign(g=g)).mean() for g in (0, 1)]
    assert found.estimates()["estimate"].tolist() == pytest.approx(expected)
    named = results.outcomes(outside, adjust_for=["age", "sex"])
    pd.testing.assert_frame_equal(named.estimates(), found.estimates())
    assert "Adjusted to the overall means of 'age', 'sex'" in str(named)
    with pytest.raises(DataError, match="follows from the others"):
        results.outcomes(outside.assign(twice=2 * outside.age), adjust_for=["age", "twice"])
    with pytest.raises(DataError, match="cannot be in adjust_for"):
        results.outcomes(outside, adjust_for=outside[["age"]])


def test_the_errors_of_adjusted_outcomes_are_those_of_a_jackknife():
    (frame, outside), unit = confounded(0, 600), np.arange(600) % 30

    def estimates(kept, **design):
        model = OrdinalMixtureModel(frame[kept], covariance="diagonal", **design)
        results = model.fit(n_starts=1, information="observed")
        return results.outcomes(outside[kept], adjust_for="age").estimates()

    left_out = [estimates(unit != k)["estimate"] for k in range(30)]
    found = estimates(unit >= 0, psu=unit)["se"]
    np.testing.assert_allclose(found, np.sqrt(29) * np.std(left_out, axis=0), rtol=0.05)


@pytest.fixture(scope="module")
def clustered():
    frame, outside = confounded(1, 600)
    model = OrdinalMixtureModel(frame, covariance="diagonal", psu=np.arange(600) // 30)
    return model.fit(n_starts=2), outside.assign(sex=np.tile([1, 2, 2], 200))


def test_tests_follow_statsmodels_options(clustered):
    results = clustered[0]
    z = (results.shares[2] - 0.3) / results.bse["share[2]"]
    normal, student = 2 * stats.norm.sf(abs(z)), 2 * stats.t.sf(abs(z), 19)
    for test, option in ((results.t_test, "use_t"), (results.wald_test, "use_f")):
        assert test("share[2] = 0.3", **{option: False}).pvalue == pytest.approx(normal)
        assert test("share[2] = 0.3").pvalue == pytest.approx(student)


def test_hypotheses_may_name_what_follows_from_the_parameters(clustered):
    results = clustered[0]
    test = results.t_test("share[1] = share[2]")
    assert test.sd.item() == pytest.approx(2 * results.bse["share[2]"])
    for (g, item), row in results.estimates("means").iterrows():
        test = results.t_test(f"mean[{g},{item}] = 0")
        assert [test.effect.item(), test.sd.item()] == pytest.approx([row["estimate"], row["se"]])


def test_a_coded_covariate_is_held_at_its_commonest_value(clustered):
    membership = clustered[0].membership("age + C(sex)", clustered[1])
    held = membership.predicted_shares({"age": [0, 1]})
    pd.testing.assert_frame_equal(held, membership.predicted_shares({"age": [0, 1], "sex": 2}))
    ticks = membership.plot("sex").axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["1", "2"]


def test_summary_col_takes_a_membership(clustered):
    membership = clustered[0].membership("age", clustered[1])
    table = summary_col([membership, pickle.loads(pickle.dumps(membership))]).tables[0]
    assert table.loc["2:age"].tolist() == [f"{membership.params.loc['age', 2]:.4f}"] * 2


def test_the_scores_of_a_factor_model_are_its_regression_scores():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(np.repeat(rng.normal(size=(400, 2)), 3, 1) + rng.normal(size=(400, 6)))
    results = OrdinalMixtureModel(frame, 1, n_factors=2, continuous=True).fit(penalty=0)
    loadings = results.estimates("factor_loadings")["estimate"].to_numpy().reshape(6, 2)
    implied = loadings @ loadings.T + np.diag(1 - (loadings**2).sum(axis=1))
    expected = stats.zscore(frame) @ np.linalg.solve(implied, loadings)
    np.testing.assert_allclose(results.scores(), expected, atol=1e-3)


@pytest.mark.parametrize("levels", [["Ja", "Nein"], ["No", "Yes"], [1, 2], [0, 1]])
@pytest.mark.parametrize("nominal", [None, True])
def test_yes_no_items_have_a_share_of_yes_and_one_plot(nominal, levels):
    rng = np.random.default_rng(0)
    yes = two_types(rng, rng.random(500) < 0.4) > 3
    no, affirmative = levels[::-1] if "Ja" in levels else levels
    frame = yes.map({True: affirmative, False: no}.get)
    model = OrdinalMixtureModel(frame, covariance="diagonal", nominal=nominal, levels=levels)
    results = model.fit(n_starts=2)
    table = results.describe().loc[frame.columns]
    np.testing.assert_allclose(table["overall"], yes.mean(), atol=0.003)
    (ax,) = results.plot_profiles().axes
    np.testing.assert_allclose(ax.lines[1].get_xdata(), table[2])
    assert ax.get_xlabel() == f"share who answer {affirmative}"
