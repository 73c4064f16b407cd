"""Polynomial growth curves, written as the parameter table of a confirmatory factor model.

The items are the waves of one outcome. At time t its latent variable is

    y_t = f_0 + f_1 t + ... + f_d t^d + residual

so each wave has fixed loadings, the powers of its time, on the *growth factors* f. Each cluster has
its own means of the factors. The first few factors are *random*: they vary between the people of a
cluster. An ordinal outcome has the same thresholds at every wave.

Each growth factor is regressed on any *predictors*. A *time-varying* covariate acts on its own
wave, with one coefficient for all the waves. Both kinds are the same in every cluster.
"""

from typing import Any, NamedTuple

import numpy as np

from ordmix._data.survey.codebook import Item
from ordmix._data.survey.exogenous import term_names
from ordmix._data.survey.survey import Survey
from ordmix._model.parameters.stated.table import (
    Entry,
    ParameterTable,
    Path,
    Setting,
    covariance_entries,
)
from ordmix._model.policies import SPECIFICATION
from ordmix._model.stand_ins import predictor_entries, predictor_items
from ordmix._options import check_choice, check_whole
from ordmix.exceptions import IdentificationError

FACTORS = ("intercept", "slope", "quadratic", "cubic")
CURVES = ("", "linear", "quadratic", "cubic")  # by degree


class Growth(NamedTuple):
    """The options of a growth model."""

    degree: int
    n_random: int  # the first so many growth factors vary within a cluster
    one_variance: bool = False  # whether all the waves have the same residual variance

    @classmethod
    def checked(cls, degree: Any, random: Any, residuals: Any) -> "Growth":
        """Return the record of a user's options, where ``random`` names the last random factor."""
        degree = check_whole("degree", degree, 1, len(FACTORS) - 1)
        check_choice("residuals", residuals, ("varying", "equal"))
        if not (isinstance(random, bool | np.bool_) or random in ("intercept", "slope")):
            raise ValueError(f'random must be True, "intercept", "slope" or False; got {random!r}.')
        n_random = {True: degree + 1, "intercept": 1, "slope": 2, False: 0}[random]
        return cls(degree, n_random, residuals == "equal")


def growth_pattern(growth: Growth, survey: Survey, varying: bool) -> ParameterTable:
    """Return the parameter table of a growth model.

    ``varying`` says whether each cluster has its own covariances of the growth factors. For an
    ordinal outcome, the first threshold is 0 and the first wave's residual variance is 1, which
    fix the latent origin and unit.
    """
    panel = survey.codebook.panel
    assert panel
    codebook = survey.codebook
    waves = codebook.responses
    _check_enough_waves(growth, len(waves))
    outcome = waves[0]
    is_ordinal = outcome.kind == "ordinal"
    n_factors = growth.degree + 1
    sources = _residual_sources(growth, survey)
    entries = []
    for t, (time, source) in enumerate(zip(panel.times, sources, strict=True)):
        entries += [Entry("loadings", (t, k), float(time) ** k) for k in range(n_factors)]
        # Waves with the same label have one residual variance.
        label = "unique" if len(set(sources)) == 1 else f"unique[{waves[source].name}]"
        sets_unit = is_ordinal and source == sources[0]
        entries.append(Entry("residuals", (t,), 1.0 if sets_unit else None, label))
        if is_ordinal:
            entries += _threshold_entries(t, outcome)
    entries += [Entry("means", (k,), varies=True) for k in range(n_factors)]
    not_random = {(k, k): Setting(0.0) for k in range(growth.n_random, n_factors)}
    entries += covariance_entries(n_factors, not_random, unrelated=[], varies=varying)
    paths, coefficients = _regressions(survey, n_factors)
    entries += [*coefficients, *predictor_entries(codebook, n_factors)]
    return ParameterTable(
        names=(*FACTORS[:n_factors], *codebook.exogenous.names),
        entries=tuple(entries),
        pairs=(),
        signs=(),
        times=panel.times,
        points=tuple(outcome.expected_points.tolist()) if is_ordinal else (),
        stand_ins=predictor_items(codebook),
        n_predictors=len(codebook.exogenous.names),
        paths=tuple(paths),
        differing=tuple(range(n_factors)),
    )


def _regressions(survey: Survey, n_factors: int) -> tuple[list[Path], list[Entry]]:
    """Return the effects on the curve and on the waves, and their entries."""
    exogenous = survey.codebook.exogenous
    panel = survey.codebook.panel
    assert panel
    fixed_terms = term_names(exogenous.covariates)
    paths = [
        Path(FACTORS[k], term, "paths", ((k, n_factors + j),))
        for k in range(n_factors)
        for j, term in enumerate(fixed_terms)
    ]
    entries = [Entry("paths", path.places[0]) for path in paths]
    n_waves = len(panel.times)
    for j, term in enumerate(term_names(exogenous.time_varying)):
        first = n_factors + len(fixed_terms) + j * n_waves
        places = tuple((t, first + t) for t in range(n_waves))
        paths.append(Path(panel.outcome, term, "loadings", places))
        label = f"regression[{panel.outcome}, {term}]"
        entries += [Entry("loadings", place, label=label) for place in places]
    return paths, entries


def _check_enough_waves(growth: Growth, n_waves: int) -> None:
    """Raise unless there is a wave for each coefficient, and one more than the random factors."""
    n_factors = growth.degree + 1
    needed = max(n_factors, growth.n_random + 1)
    if n_waves < needed:
        other_remedy = ', or random="intercept"' if n_waves >= n_factors else ""
        raise IdentificationError(
            f"This {CURVES[growth.degree]} curve needs {needed} waves, and there are {n_waves}. "
            f"Use a lower degree{other_remedy}."
        )


def _threshold_entries(wave: int, outcome: Item) -> list[Entry]:
    """Return one wave's thresholds: the first is 0, and labels tie the others across the waves."""
    return [
        Entry("thresholds", (wave, c), 0.0 if c == 1 else None, f"threshold[{cut}]")
        for c, cut in enumerate(outcome.cuts, 1)
    ]


def _residual_sources(growth: Growth, survey: Survey) -> list[int]:
    """Return, for each wave, the wave whose residual variance it has.

    A wave with enough answers has its own, and any other takes that of the nearest such wave in
    time. All have the first wave's if the user says so, or if separate ones are not identified.
    """
    panel = survey.codebook.panel
    assert panel
    times = np.array(panel.times)
    # Off the diagonal, those who answered both of two waves; on it, those who answered only one.
    # A predictor counts as an item here, and then a wave's pair with it has all of its answers.
    counts = survey.tables.counts.sum(axis=(2, 3))
    least_answers = (counts.max(axis=1) + counts.diagonal())[: len(times)]
    large = np.flatnonzero(least_answers >= SPECIFICATION.fewest_wave_answers)
    # Yes or no cannot tell a wave's spread from its level, and a variance needs a wave to spare.
    is_binary = len(survey.codebook.items[0].labels) == 2
    if growth.one_variance or is_binary or len(large) <= growth.n_random:
        return [0] * len(times)
    return large[np.abs(times[:, None] - times[large]).argmin(axis=1)].tolist()
