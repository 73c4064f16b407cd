"""What is to be compared, and the extension that does it."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from ordmix._analyses.groups.chain import Chain
from ordmix._analyses.groups.free_items import FreeItems
from ordmix._analyses.groups.group_types import ByTypeOfGroup
from ordmix._analyses.groups.shifted import Shifted
from ordmix._arrays import Bools, Floats, Ints, group_sums
from ordmix._data.survey.covariates import Covariates
from ordmix._data.survey.groupings import Grouping
from ordmix._data.survey.layout import Layout
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._data.survey.survey import Rows
from ordmix._fitting.inference.fit import Fit
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.priors.clustered import Clustered
from ordmix._model.priors.direct import Effects, WithEffects
from ordmix._model.priors.logits import ByGroup, whitening
from ordmix.exceptions import DataError


class Terms(NamedTuple):
    """Covariates, without an intercept."""

    names: list[str]
    matrix: Floats  # (input rows, terms); a row of NaN where one is missing
    coding: Covariates | None = None  # older saved models lack it

    @property
    def covariates(self) -> list[str]:
        """The one that each term belongs to."""
        return [x for x in self.coding.groups if x != "Intercept"] if self.coding else self.names


class Comparison(NamedTuple):
    """A saved model may lack all that has a value for each row."""

    groups: Grouping  # or the waves
    persons: Grouping | None = None
    n_types: int | None = None
    constant: bool = False
    first: Terms | None = None  # of the first cluster
    moves: Terms | None = None
    ignored: tuple[int, ...] = ()  # the items whose answers are taken as missing
    free: tuple[int, ...] = ()  # the items that have a shift of their own in each group
    repeated: bool = False  # over the waves of a continuum, each item's error may repeat
    free_loadings: tuple[int, ...] = ()  # those of the free items whose loadings may differ too
    by_pairs: bool = False  # the likelihood of the steps: that of the fit which the user made

    def on_anchors(self) -> "Comparison":
        """With the items that are alike in all groups alone."""
        return self._replace(
            ignored=tuple(sorted({*self.ignored, *self.free})), free=(), free_loadings=()
        )

    def labelled(self, rows: Rows) -> Bools:
        known = self.groups.known(rows)
        return known & self.persons.known(rows) if self.persons else known

    def known(self, rows: Rows) -> Bools:
        """The rows that the comparison uses."""
        known = self.labelled(rows)
        for terms in filter(None, (self.first, self.moves)):
            assert self.persons
            known &= np.isfinite(self.by_wave(terms)[0, self.persons.codes, 0])
        return known

    def by_wave(self, terms: Terms) -> Floats:
        """(waves, people, terms). A gap takes the person's last value, or else the next."""
        assert self.persons
        waves, people = self.groups.codes, self.persons.codes
        grid = np.full(
            (len(self.groups.labels), len(self.persons.labels), len(terms.names)), np.nan
        )
        given = (waves >= 0) & (people >= 0) & np.isfinite(terms.matrix[:, 0])
        grid[waves[given], people[given]] = terms.matrix[given]
        filled = pd.DataFrame(grid.reshape(len(grid), -1)).ffill().bfill()
        return filled.to_numpy().reshape(grid.shape)


def without_items(answers: Answers, mixture: Mixture, items: tuple[int, ...]) -> Answers:
    codes, values = answers.codes.copy(), answers.values.copy()
    codes[:, list(items)] = NO_ANSWER
    values[codes[:, mixture.n_ordinal : len(mixture.sizes)] == NO_ANSWER] = np.nan
    return Answers(codes, values)


def group_effects(layout: Layout, codes: Ints, free: tuple[int, ...]) -> Effects:
    """Of each group but the first on each free item. The matrix has a row for each group."""
    sizes = group_sums(codes[layout.rows], layout.row_weights)
    items, terms = zip(*product(free, range(len(sizes) - 1)), strict=True) if free else ((), ())
    return Effects(
        items,
        terms,
        (np.eye(len(sizes)) - sizes / sizes.sum())[:, 1:] if free else np.zeros((len(sizes), 0)),
    )


def by_group(
    mixture: Mixture,
    layout: Layout,
    codes: Ints,
    answers: Answers,
    places: Ints,
    free: tuple[int, ...] = (),
    free_loadings: tuple[int, ...] = (),
) -> Clustered | Shifted:
    """Each group has its own shares, or for one cluster its own means of the factors."""
    effects = group_effects(layout, codes, free)
    if (n_clusters := len(mixture.shares)) == 1:
        own = FreeItems(effects, free_loadings) if free else None
        return Shifted(layout, codes, answers, places, mixture, False, own)
    prior = ByGroup(layout, codes, n_clusters)
    if free:
        return WithEffects(prior, answers, places, effects.take(codes), mixture)
    return Clustered(prior, answers, places)


def people_of(comparison: Comparison, layout: Layout) -> Ints:
    """The person whom each unit is."""
    assert comparison.persons
    return np.unique(comparison.persons.codes[layout.rows])


class Orthonormal(NamedTuple):
    values: Floats  # (waves, terms, people)
    to_terms: Floats
    centres: Floats


def orthonormal(comparison: Comparison, layout: Layout, first: bool) -> Orthonormal:
    """The covariates of the first wave, or of the others."""
    terms, span = (comparison.first, slice(1)) if first else (comparison.moves, slice(1, None))
    if terms is None:
        n_waves = len(comparison.groups.labels[span])
        return Orthonormal(np.zeros((n_waves, 0, len(layout.weights))), np.eye(0), np.zeros(0))
    values = comparison.by_wave(terms)[span][:, people_of(comparison, layout)]
    weights, flat = np.tile(layout.weights, len(values)), values.reshape(-1, values.shape[-1])
    centred = flat - (centres := weights @ flat / weights.sum())
    if np.linalg.matrix_rank(centred / (np.abs(flat).max(axis=0) + 1e-300), 1e-8) < flat.shape[1]:
        raise DataError(
            f"A covariate of the {'first wave' if first else 'moves'} is constant there, or "
            'follows from the others. Leave it out: covariates={"first": ..., "moves": ...}.'
        )
    to_terms = whitening(centred, weights)
    own = np.ascontiguousarray((centred @ to_terms).reshape(values.shape).mT)
    return Orthonormal(own, to_terms, centres)


def extension_of(fit: Fit, comparison: Comparison) -> Clustered | Shifted:
    rows, mixture, n_clusters = fit.survey.rows("A comparison"), fit.mixture, fit.shape.n_clusters
    answers = without_items(rows.patterns.answers, mixture, comparison.ignored)
    known, codes = comparison.known(rows), comparison.groups.codes
    if len(np.unique(codes[known])) < len(comparison.groups.labels):
        raise DataError(f"A value of {comparison.groups.name!r} has no row that can be used.")
    if comparison.n_types:
        layout = Layout.of(rows.design, known, codes, pooled=True)
        return Clustered(
            ByTypeOfGroup(layout, comparison.n_types, n_clusters), answers, rows.places
        )
    if not comparison.persons:
        layout = Layout.of(rows.design, known)
        return by_group(
            mixture, layout, codes, answers, rows.places, comparison.free, comparison.free_loadings
        )
    layout = Layout.of(rows.design, known, comparison.persons.codes)
    if n_clusters == 1:
        return Shifted(
            layout, codes, answers, rows.places, mixture, True, None, comparison.repeated
        )
    first, moves = (orthonormal(comparison, layout, part)[0] for part in (True, False))
    chain = Chain(layout, codes, n_clusters, comparison.constant, first[0], moves)
    return Clustered(chain, answers, rows.places)
