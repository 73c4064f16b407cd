"""Texts in lavaan's notation give lavaan's models, and bifactor models their reliability."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gmean

from benchmarks import notation
from benchmarks.random_models import draw
from ordmix import OrdinalMixtureModel
from ordmix.exceptions import DataError, DataWarning, IdentificationError

pytestmark = pytest.mark.filterwarnings("ignore::ordmix.exceptions.OrdmixWarning")

LAVAAN = json.loads(notation.STORED.read_text())
CUTS = [-1.2, -0.4, 0.4, 1.2]
TWO_SCALES = "f =~ x1 + x2 + x3 + x4; h =~ x5 + x6 + x7 + x8"


def two_traits(loadings=(1,) * 8, n=600):
    rng = np.random.default_rng(0)
    traits = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], n)
    values = traits.repeat(4, axis=1) * loadings + rng.normal(size=(n, 8))
    return pd.DataFrame(values, columns=[f"x{i}" for i in range(1, 9)])


def continuous(text, data):
    return OrdinalMixtureModel(data, 1, factors=text, continuous=True).fit(penalty=0)


@pytest.mark.parametrize("seed", notation.STORED_SEEDS)
def test_a_random_model_is_lavaans(seed):
    drawn, peer = draw(seed, "biopsies"), LAVAAN[str(seed)]
    if drawn.ordinal and "single item" in drawn.features:
        with pytest.raises(IdentificationError, match=r"cov\[c, c\]"):
            notation.fit(drawn)
    elif "failure" in peer:
        results = notation.fit(drawn)  # WLSMV can fail where the pairs have a proper optimum
        assert notation.has_doubt(results) or (drawn.ordinal and results.converged)
    else:
        found = notation.gaps(drawn, notation.fit(drawn), peer)
        assert set(notation.beyond_tolerance(drawn, found)) <= notation.by_other_estimator(drawn)


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        (TWO_SCALES.replace("=~", "= ~"), TWO_SCALES),
        (TWO_SCALES.replace("x2", "start(0.4)*x2"), TWO_SCALES),
        (TWO_SCALES.replace("x2", "1*\n x2"), TWO_SCALES.replace("x2", "1*x2")),
        (TWO_SCALES.replace("x5", "a*x5"), TWO_SCALES),
        (f"{TWO_SCALES}; f ~~ -0.5*h", TWO_SCALES.replace("x5", "1*x5") + "; f ~~ -0.5*h"),
        ("f =~ x1 + x2 + x3; h =~ x6 + x7; f + h =~ x8", "f =~ x1+x2+x3+x8; h =~ x6+x7+x8"),
        ("f =~ x1 + x2 + x3; s =~ x8", "f =~ x1 + x2 + x3; s =~ 1*x8; x8 ~~ 0*x8"),
    ],
)
def test_two_ways_to_write_a_model_give_one_fit(text, meaning):
    data = two_traits([1, 1, 1, 1, -1, 1, 1, 1])
    one, other = continuous(text, data), continuous(meaning, data)
    assert one.df_model == other.df_model
    assert one.llf == pytest.approx(other.llf, abs=0.001)


def test_a_scale_of_one_continuous_item_is_that_item():
    results = continuous("f =~ x1 + x2 + x3; s =~ x8", data := two_traits())
    assert results.params["cov[s, s]"] == pytest.approx(data["x8"].var(ddof=0), rel=0.001)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('efa("x")*f + efa("x")*h =~ x1 + x2 + x3 + x4 + x5', "n_factors"),
        ("f =~ x1 + c(a, b)*x2 + x3", r"groups\(\)"),
    ],
)
def test_what_is_not_read_is_refused_with_advice(text, message):
    with pytest.raises(DataError, match=message):
        continuous(text, two_traits())


def test_scales_covary_beside_a_method_factor_whose_covariances_are_stated():
    data = two_traits([1, -1] * 4).add(0.4 * np.random.default_rng(1).normal(size=600), axis=0)
    text = f"{TWO_SCALES}; agree =~ " + " + ".join(f"1*{item}" for item in data)
    stated, unstated = continuous(f"{text}; agree ~~ 0*f + 0*h", data), continuous(text, data)
    assert (stated.fit_indices["df"], unstated.fit_indices["df"]) == (18, 19)
    assert "uncorrelated" in " ".join(unstated.notes)
    assert "uncorrelated" not in " ".join(stated.notes)


def test_a_weak_items_error_is_the_same_when_it_comes_first():
    rng, loadings = np.random.default_rng(1), np.array([0, 0.7, 0.7, 0.6, 0.7, 0.6])
    noise = rng.normal(size=(400, 1)), rng.normal(size=(400, 6)) * np.sqrt(1 - loadings**2)
    data = pd.DataFrame(np.digitize(noise[0] * loadings + noise[1], CUTS)).add_prefix("q")
    first, last = (
        OrdinalMixtureModel(data, 1, factors={"f": order}).fit().estimates("factor_loadings")["se"]
        for order in (list(data), list(data)[::-1])
    )
    np.testing.assert_allclose(first, last[first.index], rtol=0.02)


def test_an_item_against_the_key_is_among_the_fits_notes():
    key = {"f": ["x1", "x2", "x3", "-x4"]}
    assert "'x4' run against your key" in " ".join(continuous(key, two_traits()).notes)


def test_spikes_are_one_note_and_no_warning_without_clusters(recwarn):
    data = two_traits().clip(lower=0)
    notes = continuous(TWO_SCALES, data).notes
    assert sum("spike" in note for note in notes) == 1
    assert not [x for x in recwarn if issubclass(x.category, DataWarning)]


def test_htmt2_has_geometric_means():
    data = two_traits([1.5, 1, 0.8, 0.3] * 2)
    links, upper = data.corr().abs().to_numpy(), np.triu_indices(4, 1)
    within = gmean(links[:4, :4][upper]) * gmean(links[4:, 4:][upper])
    found = continuous(TWO_SCALES, data).dimensions().htmt2.loc["f", "h"]
    assert found == pytest.approx(gmean(links[:4, 4:], None) / np.sqrt(within))


def test_a_bifactor_models_reliability_follows_the_formulas():
    rng, n = np.random.default_rng(0), 20_000
    specific = np.tile([0.5, 0.5, 0.4, -0.2], 3)  # the last runs with its scale even so
    values = 0.6 * rng.normal(size=(n, 1)) + specific * rng.normal(size=(n, 3)).repeat(4, axis=1)
    unique = 1 - 0.36 - specific**2
    data = pd.DataFrame(values + np.sqrt(unique) * rng.normal(size=(n, 12))).add_prefix("q")
    key = {"g": "q0:q11", "a": "q0:q3", "b": "q4:q7", "c": "q8:q11"}
    scales = continuous(key, data).dimensions()
    general, own = (4 * 0.6) ** 2, specific[:4].sum() ** 2
    total = general + own + unique[:4].sum()
    expected = {
        "sum": (general + own) / total,
        "alpha": 4 / 3 * (1 - 4 / total),
        "omega_h": own / total,
        "ecv": (specific[:4] ** 2).sum() / (1 - unique[:4]).sum(),
    }
    assert scales.reliability.loc["a", list(expected)].to_dict() == pytest.approx(
        expected, abs=0.02
    )
    whole = 9 * general + 3 * own + unique.sum()
    assert scales.reliability.loc["g", "omega_h"] == pytest.approx(9 * general / whole, abs=0.01)
    assert scales.general == pytest.approx(12 * 0.36 / (1 - unique).sum(), abs=0.01)
    assert not scales.items["reversed"].any()


def test_a_scales_omega_does_not_depend_on_the_other_scales():
    data = two_traits()
    data[["x1", "x5"]] += np.random.default_rng(2).normal(size=(600, 1))  # a misfit between them
    alone, beside = (
        continuous(text, data).dimensions().reliability.loc["f", "sum"]
        for text in (TWO_SCALES.split(";")[0], TWO_SCALES)
    )
    assert beside == pytest.approx(alone, abs=1e-4)
    fitted = continuous(TWO_SCALES.split(";")[0], data).params
    true = (1 + fitted.filter(like="loading").sum()) ** 2 * fitted["cov[f, f]"]
    assert beside == pytest.approx(true / data.iloc[:, :4].sum(axis=1).var(ddof=0), abs=0.005)
