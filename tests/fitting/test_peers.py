"""Factors, latent classes, Gaussian mixtures and designs, against other programs."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t
from sklearn.mixture import GaussianMixture

from ordmix import OrdinalMixtureModel
from ordmix.exceptions import DataError
from tests.helpers import FIXTURES

FOLDER = FIXTURES / "peers"
PEERS = json.loads((FOLDER / "peers.json").read_text())


def test_factor_analysis_agrees_with_lavaan():
    results = OrdinalMixtureModel(pd.read_csv(FOLDER / "ratings.csv"), 1, n_factors=2).fit()
    found = results.estimates("factor_loadings")
    loadings, errors = (
        np.reshape(PEERS["lavaan"][part], (2, 8)).T for part in ("loadings", "errors")
    )
    mine = found["estimate"].to_numpy().reshape(8, 2)
    turn = np.round(np.linalg.lstsq(loadings, mine)[0])  # the factors' order and signs
    assert (np.abs(mine - loadings @ turn) < 0.5 * errors @ np.abs(turn)).all()
    np.testing.assert_allclose(
        found["se"].to_numpy().reshape(8, 2), errors @ np.abs(turn), rtol=0.15
    )


@pytest.mark.parametrize("name", ["complete", "incomplete"])
def test_nominal_items_alone_are_polcas_model(name):
    frame, peer = pd.read_csv(FOLDER / "choices.csv").filter(regex=f"^{name}"), PEERS["poLCA"][name]
    results = OrdinalMixtureModel(frame, 3, nominal=True).fit(penalty=0, information="opg")
    assert results.llf == pytest.approx(peer["llf"], abs=1e-3)
    assert results.df_model == peer["n_params"]
    profiles = results.estimates("profiles")
    np.testing.assert_allclose(profiles["estimate"], peer["profiles"], atol=1e-3)
    np.testing.assert_allclose(profiles["se"], peer["errors"], rtol=0.02, atol=1e-5)
    np.testing.assert_allclose(results.estimates("shares")["se"], peer["share_errors"], rtol=0.02)
    if name == "complete":
        table = OrdinalMixtureModel.from_table(frame.value_counts(), 3, nominal=True).fit(penalty=0)
        assert table.table_fit[["g2", "x2"]].tolist() == pytest.approx(
            [peer["g2"], peer["x2"]], rel=1e-4
        )


@pytest.mark.parametrize(
    ("covariance", "n_dims", "kind"), [("varying", 3, "full"), ("equal", 1, "tied")]
)
def test_continuous_items_alone_are_scikit_learns_model(covariance, n_dims, kind):
    rng = np.random.default_rng(0)
    parts = [
        rng.normal(size=(n, 3)) @ (np.eye(3) + 0.3 * rng.normal(size=(3, 3))) + shift
        for n, shift in ((300, 0), (200, 2))
    ]
    frame = pd.DataFrame(np.vstack(parts) * [1, 1000, 0.01] + [0, 5e4, 0])
    results = OrdinalMixtureModel(frame, 2, n_dims, covariance=covariance, continuous=True).fit(
        penalty=0
    )
    peer = GaussianMixture(
        2, covariance_type=kind, tol=1e-12, reg_covar=0, max_iter=5000, n_init=3, random_state=0
    ).fit(frame)
    assert results.llf == pytest.approx(peer.score(frame) * 500, abs=1e-3)
    assert results.bic == pytest.approx(peer.bic(frame), abs=2e-3)
    means = (
        results.estimates("profiles")
        .xs("mean", level="category")["estimate"]
        .to_numpy()
        .reshape(2, 3)
    )
    assert (
        np.abs(means - peer.means_[np.argsort(-peer.weights_)]) < 3e-3 * frame.std().to_numpy()
    ).all()


def design_options(name, people):
    if name.endswith("subset"):
        return {
            "weights": people.w * people.inside,
            "strata": people.stratum,
            "psu": people.psu if name == "psu_subset" else None,
        }
    replicates = np.array(PEERS["replicates"][name])[people.psu - 1] * people.w.to_numpy()[:, None]
    scale = {"jkn": 0.5, "fay": 0.3}.get(name)
    return {
        "weights": people.w,
        "replicate_weights": replicates,
        "replicate_method": name,
        "replicate_scale": scale,
    }


@pytest.mark.parametrize("name", PEERS["survey"])
def test_errors_and_degrees_of_freedom_agree_with_the_survey_package(name):
    people, peer = pd.read_csv(FOLDER / "people.csv"), PEERS["survey"][name]
    model = OrdinalMixtureModel(
        people[["a", "b"]], 1, covariance="diagonal", **design_options(name, people)
    )
    results = model.fit(information="observed")  # the items are not independent
    found = results.estimates("profiles")
    np.testing.assert_allclose(found["estimate"], peer["estimates"], atol=1e-5)
    np.testing.assert_allclose(found["se"], peer["errors"], rtol=0.01)
    assert results.df_resid == peer["df"]
    reach = results.conf_int()[1] - results.params
    np.testing.assert_allclose(reach, t.ppf(0.975, peer["df"]) * results.bse)


def test_replicate_weights_are_named_and_checked():
    people = pd.read_csv(FOLDER / "people.csv")
    options = design_options("brr", people)
    frame = people[["a", "b", "w"]].join(
        pd.DataFrame(options["replicate_weights"]).add_prefix("rep")
    )
    named = OrdinalMixtureModel(
        frame, 1, weights="w", replicate_weights="rep*", replicate_method="BRR"
    ).fit()
    pd.testing.assert_series_equal(
        named.bse, OrdinalMixtureModel(people[["a", "b"]], 1, **options).fit().bse
    )
    with pytest.raises(DataError, match="replicate weights do not name"):
        named.bootstrap(5)
    with pytest.raises(DataError, match="replicate_method="):
        OrdinalMixtureModel(frame, 1, weights="w", replicate_weights="rep*")
    with pytest.raises(DataError, match="multiply each"):
        OrdinalMixtureModel(people[["a", "b"]], 1, **options | {"weights": 3 * people.w})
