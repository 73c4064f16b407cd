"""Sliders are ordered items, which give neither false types nor answers beyond their ends."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ordmix
from benchmarks.sliders import skewed_sliders
from ordmix import OrdinalMixtureModel
from ordmix._data.answers.sliders import nearest_point
from tests.helpers import items_of

pytestmark = pytest.mark.filterwarnings("ignore:.*[sS]lider")


@pytest.fixture(scope="module")
def sliders():
    return skewed_sliders(seed=2).iloc[:, :8]


@given(st.integers(-50, 50), st.integers(-50, 50))
def test_rounding_keeps_the_order_and_moves_half_a_step_at_most(a, b):
    low, high = (nearest_point(float(x), (-50, 50)) for x in sorted([a, b]))
    assert -50 <= low <= high <= 50
    assert abs(low - min(a, b)) <= 5


@pytest.mark.parametrize("named", [False, True])
def test_one_skewed_trait_is_a_continuum_that_keeps_its_top(sliders, named):
    frame = sliders.copy()
    frame.iloc[:12] = 100
    found = ordmix.analyze(frame, continuous=list(frame) if named else None)
    assert (found.verdict, found.best.nobs) == ("continuum", len(frame))
    assert found.best.describe().drop(columns="separation").to_numpy().max() <= 100


def test_ages_scores_and_shares_of_a_total_are_no_sliders(sliders):
    rng = np.random.default_rng(0)
    n_rows = len(sliders)
    ages = pd.DataFrame(rng.integers(18, 90, (n_rows, 3))).add_prefix("born")
    points = [rng.multinomial(100, rng.dirichlet([0.3] * 4)) for _ in range(n_rows)]
    shares = pd.DataFrame(points).add_prefix("spent")
    town = pd.Series(rng.choice(["Ely", "Rye"], n_rows), name="town")
    assert items_of(pd.concat([ages, town, shares, sliders], axis=1)) == list(sliders)


def test_a_saved_model_rounds_new_positions_as_the_fit_did(sliders, tmp_path):
    results = OrdinalMixtureModel(sliders, 2, covariance="diagonal").fit(n_starts=2)
    results.save(tmp_path / "m.json")
    loaded = ordmix.load(tmp_path / "m.json")
    by_hand = np.floor(sliders / 10 + 0.5) * 10
    pd.testing.assert_frame_equal(loaded.posterior(sliders), results.posterior(by_hand))


def test_the_codebook_of_sliders_gives_the_same_fit(sliders, run):
    sliders.to_csv("s.csv", index=False)
    assert run("inspect s.csv --codebook book.csv")[0] == 0
    fit = "fit s.csv --clusters 1 --factors 1"
    assert run(f"{fit} --save plain.json")[0] == 0
    assert run(f"{fit} --codebook book.csv --save listed.json")[0] == 0
    assert ordmix.load("listed.json").params.equals(ordmix.load("plain.json").params)
