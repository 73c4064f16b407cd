"""Default calls and mixed options on real surveys, and the laws that hold in every combination."""

import re
from html import unescape

import numpy as np
import pandas as pd
import pytest

import ordmix
from benchmarks.integrals import scipy_boxes
from benchmarks.surveys import SURVEYS, survey
from ordmix import OrdinalMixtureModel

pytestmark = pytest.mark.filterwarnings("ignore::ordmix.exceptions.OrdmixWarning")

STRUCTURES = [
    {},
    {"covariance": "equal"},
    {"covariance": "diagonal"},
    {"covariance": "varying-diagonal", "continuous": ["age"]},
    {"n_factors": 1, "covariance": "equal"},
    {"n_factors": 1, "n_clusters": 1, "response_style": True},
    {"covariance": "diagonal", "n_clusters": 3, "nominal": ["q0"], "response_style": True},
    {"nominal": True},
    {"n_clusters": 1, "factors": "a =~ q0 + q1 + q2 + q3 + q4; q0 ~~ q1"},
    {"covariance": "equal", "factors": {"a": "q*"}, "response_style": "straight"},
]
FITTINGS = [{}, {"likelihood": "full"}, {"information": "opg", "penalty": 0.5}]
N_ROWS = 400


class Draw:
    """Part of a real survey, other columns that are made up, and a mix of options."""

    def __init__(self, seed):
        rng, rows = np.random.default_rng(seed), np.arange(N_ROWS)
        items = survey(list(SURVEYS)[(3 * seed + seed // 8) % len(SURVEYS)])
        items = items.sample(N_ROWS, random_state=rng).sample(5, axis=1, random_state=rng)
        items = items.set_axis([f"q{j}" for j in range(5)], axis=1).reset_index(drop=True)
        self.rest = pd.DataFrame(
            {
                "age": 40 + 3 * items.q1.fillna(0) + rng.normal(0, 12, N_ROWS),
                "region": rng.choice([*"abc"], N_ROWS),
                "w": rng.lognormal(0, 0.4, N_ROWS // 2).repeat(2),
                "count": 1 + rows // 2 % 2,
                "person": rows // 2,
                "wave": rows % 2,
            }
        )
        self.options, self.fitting = STRUCTURES[seed], FITTINGS[seed % 3] | {"n_starts": 4}
        self.items = items.join(self.rest.age) if "continuous" in self.options else items

    def fit(self, rows=slice(None), columns=slice(None), **design):
        model = OrdinalMixtureModel(self.items.iloc[rows, columns], **self.options, **design)
        return model.fit(**self.fitting)


@pytest.fixture(scope="module", params=range(10))
def draw(request):
    return Draw(request.param)


def later_steps(results, rest):
    """An estimate and its error from each analysis that follows a fit."""
    tables = [
        results.estimates("profiles"),
        results.groups(rest.region).estimates(),
        results.transitions(rest.person, rest.wave).estimates(),
    ]
    if results.n_clusters > 1:
        tables.append(results.membership("region", rest).estimates())
        tables.append(results.outcomes(rest[["w"]]).estimates())
    return [table[["estimate", "se"]].to_numpy() for table in tables]


def assert_alike(found, expected):
    """To a twentieth of an error."""
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(np.isnan(one), np.isnan(other))
        assert np.nanmax(np.abs(one - other) - 0.05 * other[:, 1:], initial=0.0) < 1e-3


def doubled(draw):
    """The rows of a sample in which some people have a twin, and their other columns."""
    rows = np.r_[:N_ROWS, np.flatnonzero(draw.rest["count"] > 1)]
    rest = draw.rest.iloc[rows].reset_index(drop=True)
    rest.loc[N_ROWS:, "person"] += N_ROWS
    return draw.items.iloc[rows].reset_index(drop=True), rest


def test_frequency_weights_equal_repeated_rows(draw):
    counted, (items, rest) = draw.fit(freq_weights=draw.rest["count"]), doubled(draw)
    repeated = OrdinalMixtureModel(items, **draw.options).fit(**draw.fitting)
    assert counted.cbic == pytest.approx(repeated.cbic, abs=0.05)
    assert_alike(later_steps(counted, draw.rest), later_steps(repeated, rest))
    tests = counted.groups(draw.rest.region).tests, repeated.groups(rest.region).tests
    np.testing.assert_allclose(tests[0]["pvalue"], tests[1]["pvalue"], atol=0.01)


def test_the_order_of_rows_and_columns_changes_nothing(draw):
    rows = np.random.default_rng(0).permutation(N_ROWS)
    plain, shuffled = draw.fit(), draw.fit(rows, slice(None, None, -1))
    assert shuffled.llf == pytest.approx(plain.llf, abs=0.02)
    profiles = [x.estimates("profiles")[["estimate", "se"]] for x in (plain, shuffled)]
    assert_alike([profiles[1].loc[profiles[0].index].to_numpy()], [profiles[0].to_numpy()])
    if plain.identified:  # or its clusters coincide, and rounding decides who is in which
        later = later_steps(shuffled, draw.rest.iloc[rows]), later_steps(plain, draw.rest)
        assert_alike(later[0][1:], later[1][1:])
    table = ordmix.compare([plain, shuffled], criterion=None).table
    assert table["cbic"].tolist() == pytest.approx([plain.cbic] * 2, abs=0.1)


def test_a_saved_result_reads_back_the_same(draw, tmp_path):
    results = draw.fit(weights=draw.rest.w)
    for found in results, results.groups(draw.rest.region, joint=True):
        found.save(tmp_path / "m.json")
        assert str(ordmix.load(tmp_path / "m.json").summary()) == str(found.summary())
    if "nominal" not in draw.options:
        results.save(tmp_path / "m.json")
        assert str(ordmix.load(tmp_path / "m.json").dimensions()) == str(results.dimensions())


def reproduced(found, path, **variables):
    found.report(path)
    call = re.search("To reproduce</dt><dd[^>]*>(.*?)</dd>", path.read_text(encoding="utf-8"))[1]
    return eval(unescape(call), {"ordmix": ordmix, **variables})


def test_the_call_to_reproduce_a_fit_does(draw, tmp_path):
    results = draw.fit(freq_weights=(counts := draw.rest["count"]), missing="drop")
    again = reproduced(results, tmp_path / "r.html", data=draw.items, freq_weights=counts)
    pd.testing.assert_series_equal(again.params, results.params)


def test_every_later_step_honours_the_design(draw):
    """Twins in one sampling unit say no more than one of them."""
    rest, twice = draw.rest, np.tile(np.arange(N_ROWS), 2)
    draw.fitting, fitting = draw.fitting | {"penalty": 1e-3}, draw.fitting
    try:
        single = draw.fit(weights=rest.w, psu=rest.person)
        both = rest.iloc[twice].reset_index(drop=True)
        design = {"weights": both.w, "psu": both.person.copy()}
        both.loc[N_ROWS:, "person"] += N_ROWS
        model = OrdinalMixtureModel(
            draw.items.iloc[twice].reset_index(drop=True), **draw.options, **design
        )
        twins = model.fit(**draw.fitting | {"penalty": 2e-3, "n_starts": 1, "start_params": single})
    finally:
        draw.fitting = fitting
    for one, other in zip(later_steps(twins, both), later_steps(single, rest), strict=True):
        # Without the design the errors would be 0.71 of these.
        usable = other[:, 1] > 1e-3
        assert np.median(one[usable, 1] / other[usable, 1]) == pytest.approx(1, abs=0.05)
    tests = twins.groups(both.region).tests, single.groups(rest.region).tests
    np.testing.assert_allclose(tests[0]["pvalue"], tests[1]["pvalue"], atol=0.02)


@pytest.mark.parametrize("name", list(SURVEYS)[::3])
def test_default_calls_run_and_can_be_reproduced(name, tmp_path):
    data = survey(name).iloc[:500, :5]
    selection = ordmix.select(data)
    assert reproduced(selection, tmp_path / "r.html", data=data).cbic == selection.best.cbic
    assert OrdinalMixtureModel(data).fit(likelihood="full").summary().as_text()
    analysis = ordmix.analyze(data, items=data.columns)
    again = reproduced(analysis, tmp_path / "r.html", data=data)
    assert str(again.summary()) == str(analysis.summary())


def neighbours(seed, n_items):
    """The complete rows of some neighbouring questions, which tend to belong together."""
    items = survey(list(SURVEYS)[seed % len(SURVEYS)]).iloc[:, :n_items].dropna().iloc[:N_ROWS]
    return items.set_axis([f"q{j}" for j in range(n_items)], axis=1).reset_index(drop=True)


def growth_estimates(items, counts):
    """A battery's items stand in for the waves of one question."""
    long = items.assign(id=items.index, n=counts).melt(["id", "n"], var_name="t", value_name="y")
    long = long.sample(frac=1, random_state=len(items))
    model = OrdinalMixtureModel.from_panel(long, "y", "id", "t", 2, random=False, freq_weights="n")
    return model.fit(n_starts=4).trajectories()


def constrained_estimates(items, counts):
    model = OrdinalMixtureModel(items, 1, factors={"f": "q0:q4"}, freq_weights=counts)
    return model.fit_constrained("loading[q1, f] = loading[q2, f]").estimates("factor_loadings")


def direct_estimates(items, counts):
    model = OrdinalMixtureModel(
        items.drop(columns="q4"), covariance="diagonal", freq_weights=counts
    )
    return model.fit(n_starts=4).membership("q4", items, direct={"q0": "q4"}).direct


def structural_estimates(items, counts):
    text = "f =~ q0 + q1 + q2; f ~ q3; q4 ~ f + q3"
    model = OrdinalMixtureModel(items, 1, factors=text, freq_weights=counts)
    return model.fit().estimates("regressions")


def within_estimates(items, counts):
    model = OrdinalMixtureModel(items.iloc[:, :3], covariance="diagonal", freq_weights=counts)
    return model.fit(n_starts=4).regression("q4 ~ q3", items).estimates()


@pytest.mark.parametrize(
    "estimates",
    [
        growth_estimates,
        constrained_estimates,
        direct_estimates,
        structural_estimates,
        within_estimates,
    ],
)
@pytest.mark.parametrize("seed", [0, 7])
def test_counts_equal_repeated_and_shuffled_rows(estimates, seed):
    items = neighbours(seed, 5)
    counts = 1 + items.index.to_numpy() % 2
    rows = np.random.default_rng(seed).permutation(items.index.repeat(counts))
    repeated = estimates(items.iloc[rows].reset_index(drop=True), np.ones(len(rows), int))
    assert_alike(
        *([x[["estimate", "se"]].to_numpy()] for x in (estimates(items, counts), repeated))
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_first_item_of_a_scale_is_not_special(seed):
    items = neighbours(seed, 5)
    one, other = (
        OrdinalMixtureModel(items, 1, factors={"f": order}).fit().estimates("factor_loadings")["se"]
        for order in (list(items), list(items)[::-1])
    )
    np.testing.assert_allclose(one, other[one.index], rtol=0.05)


@pytest.mark.parametrize("seed", [0, 1])
def test_seeds_agree(seed):
    model = OrdinalMixtureModel(neighbours(seed, 5), 2)
    assert np.ptp([model.fit(seed=k).objective for k in range(3)]) < 0.5


def test_a_wider_grid_changes_no_fit():
    items = neighbours(0, 3).clip(upper=4)
    narrow, wide = ordmix.select(items, [2], [1]), ordmix.select(items, [1, 2, 3], [1, 2])
    assert wide[2, 1].pairwise_llf == pytest.approx(narrow[2, 1].pairwise_llf, abs=0.01)


@pytest.mark.parametrize("seed", [0, 7])
def test_the_likelihood_of_a_small_table_is_exact(seed):
    items = neighbours(seed, 2).rank(method="dense").astype(int)
    results, counts = OrdinalMixtureModel(items, 2, 1).fit(), items.value_counts()
    boxes = scipy_boxes(results.distribution, counts.index.to_frame())
    expected = counts.to_numpy() @ np.log(boxes @ results.distribution.shares)
    assert results.llf == pytest.approx(expected, abs=0.01)
