"""Types only where there is a gap, and dull explanations named."""

import copy
import re

import numpy as np
import pandas as pd
import pytest

import ordmix
from benchmarks import continua
from benchmarks.biases import two_types
from benchmarks.populations import two_humps
from ordmix._analyses.verdict import bimodality
from ordmix._analyses.verdict.policies import BIMODALITY
from ordmix._analyses.verdict.verdict import Evidence
from ordmix._fitting.estimation.objective import FullObjective
from ordmix._model.parameters.whole import Coordinates
from ordmix.metrics import adjusted_rand_index
from tests.helpers import Page, differences

SECOND = np.arange(500) < 200


def drawn(population, n, seed=0):
    return pd.DataFrame(population(np.random.default_rng(seed), n))


def one_trait(n, n_items, seed=0, cuts=(-1.2, -0.4, 0.4, 1.2)):
    rng = np.random.default_rng(seed)
    latent = 0.75 * rng.normal(size=(n, 1)) + 0.66 * rng.normal(size=(n, n_items))
    return pd.DataFrame(np.digitize(latent, cuts) + 1).add_prefix("q")


def peaks(analysis):
    heights = analysis.plot().axes[0].lines[0].get_ydata()
    humps = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    return 1 + ((humps - heights).max() > 0.1 * heights.max())


@pytest.fixture(scope="module")
def humps():
    return ordmix.analyze(two_humps(0)[0])


@pytest.mark.parametrize(("population", "seed"), [(continua.symptoms, 13), (continua.ceiling, 12)])
def test_a_clear_tail_is_no_type_when_blurred_clusters_fit_better(population, seed):
    found = ordmix.analyze(drawn(population, 500, seed))
    assert (found.verdict, found.evidence["clarity"] < 0.5) == ("continuum", True)


@pytest.mark.parametrize("population", [continua.symptoms, continua.flat, continua.unfolding])
def test_one_hump_of_any_shape_is_a_continuum(population):
    found = ordmix.analyze(drawn(population, 1500), response_style=False)
    assert found.continuum.bic > found.types.bic + 50  # so a Gaussian rival would have lost
    assert found.verdict == "continuum"


def test_two_humps_on_one_trait_are_types_and_look_it(humps):
    assert (humps.verdict, humps.best.n_clusters, humps.evidence["close"]) == ("types", 2, 0)
    assert adjusted_rand_index(two_humps(0)[1], humps.best.predict()) > 0.8
    assert (peaks(humps), peaks(ordmix.analyze(one_trait(1000, 10), 2))) == (2, 1)


@pytest.mark.parametrize("concave", [False, True])
def test_the_traits_gradient_matches_finite_differences(humps, concave):
    members, sides, shape = bimodality._members_of_pair(humps._study.types.candidate, (0, 1))
    shape, rng = shape._replace(n_factors=0), np.random.default_rng(0)
    point = Coordinates(shape).point(bimodality._start(members, sides, shape))
    trait = bimodality._TraitObjective(
        FullObjective(members, shape, BIMODALITY.penalty, 1), point[16:32], 1000, concave
    )
    point = np.r_[rng.normal(0, 0.3, 16), point[32:]]
    expected = differences(trait, point)
    trait(point)
    np.testing.assert_allclose(trait.gradient, expected, atol=1e-3)
    assert (np.diff(trait.mixture_point(point)[:16], 2) <= 1e-12).all() == concave


@pytest.mark.parametrize(
    ("evidence", "distinct", "close"),
    [
        (Evidence(200, 0.1, 0.9, 0.3, 80, 0.5), True, False),
        (Evidence(200, 0.1, 0.9, 0.3, 10, 0.5), True, True),
        (Evidence(200, 0.1, 0.9, 0.3, 6, 0.5), False, True),
        (Evidence(200, 0.1, 0.9, 0.3, 80, 0.02), False, False),
        (Evidence(-30, 0.1, 0.9, 0.3), False, False),
    ],
)
def test_a_close_call_is_told_from_a_clear_one(evidence, distinct, close):
    assert (evidence.distinct, evidence.close) == (distinct, close)


def test_the_headline_says_how_sure_it_is(humps):
    assert str(humps.summary()).startswith("2 distinct types")
    for valley, start in ((10, "Probably 2 types"), (6, "Probably a continuum")):
        evidence = humps._study.evidence._replace(valley=valley, depth=0.6)
        doubtful = copy.copy(humps)
        doubtful._study, doubtful._made = humps._study._replace(evidence=evidence), {}
        assert str(doubtful.summary()).startswith(start)
    assert "so small a sample" in str(ordmix.analyze(one_trait(90, 5)).summary()).splitlines()[0]


@pytest.mark.parametrize(
    ("population", "words", "share"),
    [
        (continua.heaping, "keep to the answers 0, 5, 10", 0.2),
        (continua.rounding, "as people do who round", 0.3),
        (continua.misread, "reversed questions alike", 0.08),
    ],
)
@pytest.mark.filterwarnings("ignore:The fit is not identified")  # a category of two people
def test_a_way_of_answering_is_named_and_set_aside(population, words, share):
    # Misreaders are named only where they would pass for a type, which is in about half of samples.
    frame = drawn(population, 1000, 100 if population is continua.misread else 101)
    found = ordmix.analyze(frame)
    assert found.verdict == "continuum"
    assert words in found.notes[0]
    stayed = sum(int(n) for n in re.findall(r"set aside, (\d+) stayed", " ".join(found.notes)))
    assert found.notes[0].startswith(f"{len(frame) - found.best.nobs + stayed:,} respondents")
    assert 1 - found.best.nobs / len(frame) == pytest.approx(share, abs=0.03)
    assert len(found.best.predict()) == len(frame)


@pytest.mark.filterwarnings("ignore::ordmix.exceptions.DataWarning")
@pytest.mark.parametrize("swaps", [{1: 4, 4: 1}, {1: 5, 4: 1, 5: 4}])
def test_a_wrong_order_is_named(swaps):
    frame = one_trait(1500, 8).replace(swaps)
    found = ordmix.analyze(frame)
    assert found.verdict == "continuum"
    assert "order of the answer categories does not hold" in found.notes[0]


@pytest.mark.parametrize("weighted", [False, True])
def test_repeated_rows_are_named_on_the_first_screen(weighted, tmp_path):
    frame = one_trait(600, 5)
    frame[:150], frame[150:230] = [5, 2, 6, 1, 4], [1, 5, 3, 4, 2]  # nobody else gives a 6
    found = ordmix.analyze(frame, weights=np.tile([1, 2], 300) if weighted else None)
    assert (found.verdict, found.best.nobs) == ("continuum", 371)
    assert any("1 stayed in the fit" in note for note in found.notes)
    found.report(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "230 rows (38%) are repeats" in " ".join(Page(text.split("</header>")[0]).texts)


@pytest.mark.parametrize("other", [True, False])
def test_straight_liners_are_counted_although_one_item_breaks_their_lines(other):
    frame, rng = one_trait(800, 12), np.random.default_rng(1)
    frame[:400] = frame[["q0"]][:400].to_numpy().repeat(12, axis=1)
    straight = frame.nunique(axis=1) == 1
    found = ordmix.analyze(frame.assign(effort=rng.integers(1, 6, 800)) if other else frame)
    assert found.verdict == "continuum"
    assert found.notes[0].startswith(f"{straight.sum()} respondents (5")
    assert (found.best.predict()[:400].groupby(frame.q0).nunique() == 1).all()
    assert found.dimensions.scores()[:400].corrwith(frame.q0).item() > 0.95


@pytest.mark.filterwarnings("ignore::ordmix.exceptions.DataWarning")
@pytest.mark.parametrize("kind", ["total", "mean", "copy", "job", "income", "spending"])
def test_one_column_neither_hides_types_nor_adds_to_them(kind):
    rng = np.random.default_rng(0)
    frame = two_types(rng, SECOND)
    column, options = {
        "total": (frame.sum(axis=1), {}),
        "mean": (frame.mean(axis=1).round(2), {"continuous": "extra"}),
        "copy": (6 - frame.q2, {}),
        "job": (rng.choice(30, 500).astype(str), {"nominal": "extra"}),
        "income": (rng.lognormal(10, 1, 500), {"continuous": "extra"}),
        "spending": (rng.gamma(4, 25, 500) * (rng.random(500) > 0.2), {"continuous": "extra"}),
    }[kind]
    found = ordmix.analyze(frame.assign(extra=column), response_style=False, **options)
    assert (found.verdict, found.best.n_clusters) == ("types", 2)
    assert found.notes[0].startswith("Column 'extra'")
    assert adjusted_rand_index(SECOND, found.best.predict(frame)) > 0.9


def test_clusters_of_one_measurement_are_no_types():
    frame, rng = one_trait(600, 6), np.random.default_rng(1)
    frame["money"] = (
        10 * (rng.random(600) < 0.3) + 0.8 * frame.mean(axis=1) + 0.5 * rng.normal(size=600)
    )
    found = ordmix.analyze(
        frame.assign(money=frame.money + frame.q0), continuous="money", response_style=False
    )
    assert found.verdict == "continuum"
    assert "'money'" in found.notes[0]


@pytest.mark.parametrize("n", [2400, 2800])
def test_unequal_weights_count_as_their_effective_size(n):
    weights = np.random.default_rng(0).lognormal(0, 1.5, n)
    found = ordmix.analyze(one_trait(n, 10), 2, weights=weights, response_style=False)
    kish, search_state = (
        weights.sum() ** 2 / (weights**2).sum(),
        found._study.continuum.candidate.search_state,
    )
    assert found.verdict == "continuum"
    assert search_state.nobs * search_state.effective_share == pytest.approx(kish, rel=0.03)
    row = found.table.query("role == 'continuum'").iloc[0]
    assert row["bic"] == pytest.approx(
        -2 * row["llf"] + row["df_model"] * np.log(search_state.nobs)
    )
    expected = -2 * row["llf"] * kish / search_state.nobs + row["df_model"] * np.log(kish)
    assert row["effective_bic"] == pytest.approx(expected, rel=0.03)


@pytest.mark.filterwarnings("ignore::ordmix.exceptions.OrdmixWarning")
def test_segments_of_a_small_sample_carry_no_more_than_all():
    assert 0.5 < ordmix.analyze(one_trait(90, 30), 5).evidence["association"] <= 1


def test_stability_is_the_agreement_of_two_halves():
    frame = one_trait(1200, 8)
    found, agreements = ordmix.analyze(frame, 3, response_style=False), []
    for seed in range(4):
        order = np.random.default_rng(seed).permutation(1200)
        halves = (ordmix.analyze(frame.iloc[order[k::2]], 3, response_style=False) for k in (0, 1))
        agreements.append(adjusted_rand_index(*(x.segments.predict(frame) for x in halves)))
    assert found.evidence["stability"] == pytest.approx(np.mean(agreements), abs=0.05)


def test_a_repeated_row_of_a_table_is_named_once():
    table = one_trait(400, 5).value_counts()
    table[5, 2, 6, 1, 4] = 100
    found = ordmix.analyze(ordmix.OrdinalMixtureModel.from_table(table), 2)
    assert found.best.nobs == 401
    assert sum("100 rows (20%) are repeats" in note for note in found.notes) == 1


def test_if_most_people_round_it_is_the_others_who_are_set_aside():
    rng = np.random.default_rng(0)
    latent = rng.normal(size=(1200, 1)) + rng.normal(size=(1200, 8))
    exact = np.clip(np.round(5 + 1.8 * latent), 0, 10)
    answers = pd.DataFrame(
        np.where(np.arange(1200)[:, None] < 1000, 5 * np.round(exact / 5), exact)
    )
    found = ordmix.analyze(answers.add_prefix("q"))
    assert found.verdict == "continuum"
    assert found.best.nobs >= 1000
