"""Against lavaan, and against the reference values of the GSS table."""

import json

import numpy as np
import pandas as pd
import pytest

from ordmix import OrdinalMixtureModel
from ordmix.datasets import load_biopsy, load_gss, scenario
from ordmix.metrics import adjusted_rand_index
from tests.helpers import FIXTURES

LAVAAN = FIXTURES / "lavaan"


def test_gss_polychoric_model_matches_lavaan(gss):
    results = OrdinalMixtureModel.from_table(gss, 1).fit(information="observed")
    correlations = results.estimates("latent_correlations")
    assert results.pairwise_llf == pytest.approx(-11352.1402, abs=1e-3)
    np.testing.assert_allclose(
        correlations["estimate"], [-0.425486, 0.161660, -0.072623], atol=1e-5
    )
    np.testing.assert_allclose(correlations["se"], [0.024705, 0.031638, 0.030896], rtol=1e-3)


@pytest.mark.parametrize("case", ["complete", "incomplete"])
def test_binary_items_and_missing_answers_match_lavaan(case):
    expected = json.loads((LAVAAN / "lavaan.json").read_text())[case]
    frame = pd.read_csv(LAVAAN / "answers.csv").filter(regex=f"^{case}")
    results = OrdinalMixtureModel(frame, 1).fit(information="observed")
    correlations, mixture = results.estimates("latent_correlations"), results.distribution
    spreads = np.sqrt(np.diag(mixture.covariances[0]))
    standardised = [
        (cuts - mean) / spread
        for cuts, mean, spread in zip(mixture.thresholds, mixture.means[0], spreads, strict=True)
    ]
    assert results.pairwise_llf == pytest.approx(expected["pl"], abs=1e-3)
    np.testing.assert_allclose(correlations["estimate"], expected["correlations"], atol=1e-4)
    np.testing.assert_allclose(correlations["se"], expected["errors"], rtol=0.01)
    np.testing.assert_allclose(np.concatenate(standardised), expected["thresholds"], atol=1e-4)


@pytest.mark.parametrize(
    ("n_clusters", "n_dims", "d", "objective", "cbic"),
    [
        (1, 2, 12, -11352.140, 22857.6),
        (2, 1, 17, -11340.115, 22871.5),
        (2, 2, 20, -11335.267, 22881.4),
        (2, 3, 22, -11334.945, 22895.1),
        (3, 1, 20, -11340.267, 22893.1),
    ],
)
def test_gss_reaches_the_reference_optima(gss, n_clusters, n_dims, d, objective, cbic):
    results = OrdinalMixtureModel.from_table(gss, n_clusters, n_dims).fit()
    assert results.objective == pytest.approx(objective, abs=0.01)
    assert results.cbic == pytest.approx(cbic, abs=0.1)
    assert (results.df_model, len(results.params)) == (d, d)
    assert results.converged
    assert results.identified


def test_gss_as_printed_differs_as_documented(gss):
    printed = load_gss(as_printed=True)
    assert (gss["count"].sum(), printed["count"].sum()) == (1517, 1524)
    assert printed.groupby("happiness", observed=True)["count"].sum().tolist() == [529, 807, 188]
    assert printed.query("schooling == '17+' and happiness == 'very happy'")["count"].tolist() == [
        1,
        2,
        9,
        0,
        1,
    ]


@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("noise-separated", 0.995),
        ("weak-separated", 0.995),
        ("noise-overlapping", 0.82),
        ("weak-overlapping", 0.875),
    ],
)
def test_mean_ari_on_the_scenarios(name, least):
    samples = (scenario(name).sample(1000, seed) for seed in range(30))
    found = [
        adjusted_rand_index(labels, OrdinalMixtureModel(frame, 2, 2).fit().predict())
        for frame, labels in samples
    ]
    assert np.mean(found) >= least


def test_biopsy_clusters_match_the_diagnosis():
    biopsy = load_biopsy()
    assert biopsy.shape == (699, 10)
    assert biopsy.isna().sum().sum() == 16
    results = OrdinalMixtureModel(biopsy.drop(columns="diagnosis")).fit()
    assert adjusted_rand_index(biopsy["diagnosis"], results.predict()) >= 0.88
