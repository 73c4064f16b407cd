"""What is to be compared, and the model that compares it.

A comparison keeps a fit's measurement model, and adds an *extension*: a likelihood with further
parameters, which say how the groups or waves differ.

    groups, of clusters      each group has its own shares of the clusters (`ByGroup`)
    groups of latent types   each type of group has its own shares (`ByTypeOfGroup`)
    waves, of clusters       people move between clusters by a Markov chain (`Chain`)
    one cluster              each group or wave has its own means of the factors (`FactorMeans`)

An *input row* is one row of the user's data. Its `Grouping` code is -1 if it has no label, and its
*place* is the index of its answers among the distinct patterns. A `Layout` lists the rows that an
extension uses, and gathers them into its independent *units*: respondents, people or groups.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from ordmix._analyses.groups.chain import Chain
from ordmix._analyses.groups.factor_means import FactorMeans
from ordmix._analyses.groups.free_items import FreeItems
from ordmix._analyses.groups.group_types import ByTypeOfGroup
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

_RANK_TOLERANCE = 1e-8  # for columns whose largest value is 1


class Terms(NamedTuple):
    """The columns of a design matrix of covariates, without an intercept."""

    names: list[str]
    matrix: Floats  # (input rows, terms); a row of NaN where one is missing
    coding: Covariates | None = None  # what turns covariates into terms; older saved models lack it

    @property
    def covariates(self) -> list[str]:
        """The name of the covariate that each term belongs to."""
        if not self.coding:
            return self.names
        return [name for name in self.coding.groups if name != "Intercept"]


class Comparison(NamedTuple):
    """The groups or waves to compare, and the options. Its fields are keys of saved files.

    Items are given by their positions. A saved model may lack all that has a value for each row.
    """

    groups: Grouping  # or the waves
    persons: Grouping | None = None  # None for a comparison of groups
    n_types: int | None = None  # the number of latent types of groups, if they have any
    constant: bool = False  # whether all steps between waves have one matrix of moves
    first: Terms | None = None  # the covariates of the cluster at the first wave
    moves: Terms | None = None  # the covariates of the moves
    ignored: tuple[int, ...] = ()  # the items whose answers are taken as missing
    free: tuple[int, ...] = ()  # the items that have a shift of their own in each group
    repeated: bool = False  # over the waves of one cluster, each item's error may repeat
    free_loadings: tuple[int, ...] = ()  # those of the free items whose loadings may differ too
    by_pairs: bool = False  # whether the steps of invariance use the pairwise likelihood

    @property
    def n_groups(self) -> int:
        """The number of groups, or of waves."""
        return len(self.groups.labels)

    @property
    def noun(self) -> str:
        return "wave" if self.persons else "group"

    @property
    def has_coded_covariates(self) -> bool:
        """Whether there are covariates, together with the coding that their tests need."""
        return any(terms and terms.coding for terms in (self.first, self.moves))

    def on_anchors(self) -> "Comparison":
        """Return the comparison on the anchors alone: the items that are alike in all groups."""
        ignored = tuple(sorted({*self.ignored, *self.free}))
        return self._replace(ignored=ignored, free=(), free_loadings=())

    def ignoring(self, items: tuple[int, ...]) -> "Comparison":
        """Return the comparison in which the answers to these items are ignored too."""
        ignored = tuple(sorted({*self.ignored, *items}))
        free = tuple(i for i in self.free if i not in items)
        free_loadings = tuple(i for i in self.free_loadings if i in free)
        return self._replace(ignored=ignored, free=free, free_loadings=free_loadings)

    def labelled(self, rows: Rows) -> Bools:
        """Return which input rows have a weight and a group, or a wave and a person."""
        has_group = self.groups.known(rows)
        return has_group & self.persons.known(rows) if self.persons else has_group

    def usable(self, rows: Rows) -> Bools:
        """Return which input rows are labelled, and belong to someone who has the covariates."""
        usable = self.labelled(rows)
        for terms in filter(None, (self.first, self.moves)):
            assert self.persons
            # Gaps are filled from other waves, so a person has all of the values or none.
            usable &= np.isfinite(self.by_wave(terms)[0, self.persons.codes, 0])
        return usable

    def by_wave(self, terms: Terms) -> Floats:
        """Return the covariates as an array (waves, people, terms).

        A gap takes the person's last earlier value, or else their next one.
        """
        assert self.persons
        waves = self.groups.codes
        people = self.persons.codes
        grid = np.full((self.n_groups, len(self.persons.labels), len(terms.names)), np.nan)
        given = (waves >= 0) & (people >= 0) & np.isfinite(terms.matrix[:, 0])
        grid[waves[given], people[given]] = terms.matrix[given]
        filled = pd.DataFrame(grid.reshape(len(grid), -1)).ffill().bfill()
        return filled.to_numpy().reshape(grid.shape)


def without_items(answers: Answers, mixture: Mixture, items: tuple[int, ...]) -> Answers:
    """Return a copy of the answers in which these items are missing."""
    codes = answers.codes.copy()
    codes[:, list(items)] = NO_ANSWER
    continuous = slice(mixture.n_ordinal, len(mixture.sizes))
    values = answers.values.copy()
    values[codes[:, continuous] == NO_ANSWER] = np.nan
    return Answers(codes, values)


def group_effects(layout: Layout, codes: Ints, free: tuple[int, ...]) -> Effects:
    """Return an effect of each group but the first on each ``free`` item.

    The matrix has a row for each group. Its columns are the groups' indicators less their shares
    of the sample, so the fit's own parameters stay those of the whole sample.
    """
    sizes = group_sums(codes[layout.rows], layout.row_weights)
    n_groups = len(sizes)
    if not free:
        return Effects((), (), np.zeros((n_groups, 0)))
    items, terms = zip(*product(free, range(n_groups - 1)), strict=True)
    centred_indicators = np.eye(n_groups) - sizes / sizes.sum()
    return Effects(items, terms, centred_indicators[:, 1:])


def by_group(
    mixture: Mixture,
    layout: Layout,
    codes: Ints,
    answers: Answers,
    places: Ints,
    free: tuple[int, ...] = (),
    free_loadings: tuple[int, ...] = (),
) -> Clustered | FactorMeans:
    """Return the extension in which each group has its own shares of the clusters.

    With one cluster, each has its own means of the factors instead. ``codes`` has each input row's
    group, and ``places`` its pattern among the ``answers``. The ``free`` items also get a shift in
    each group, and those in ``free_loadings`` a loading.
    """
    effects = group_effects(layout, codes, free)
    n_clusters = len(mixture.shares)
    if n_clusters == 1:
        free_items = FreeItems(effects, free_loadings) if free else None
        return FactorMeans(layout, codes, answers, places, mixture, free=free_items)
    prior = ByGroup(layout, codes, n_clusters)
    if free:
        return WithEffects(prior, answers, places, effects.take(codes), mixture)
    return Clustered(prior, answers, places)


def people_of(comparison: Comparison, layout: Layout) -> Ints:
    """Return the code of the person whom each of the layout's units is."""
    assert comparison.persons
    return np.unique(comparison.persons.codes[layout.rows])


class WhitenedTerms(NamedTuple):
    """Covariates x as z = (x - centres) to_terms, which have mean 0 and covariance I.

    One step size then suits all their slopes. Slopes b on z are the slopes ``to_terms @ b`` on x.
    """

    values: Floats  # (waves, terms, people) z
    to_terms: Floats  # (terms, terms)
    centres: Floats  # (terms,)


def whitened_terms(comparison: Comparison, layout: Layout) -> tuple[WhitenedTerms, WhitenedTerms]:
    """Return the covariates of the first wave's cluster, and those of the moves into later ones."""
    first = _whitened(comparison, layout, comparison.first, slice(1), "first wave")
    moves = _whitened(comparison, layout, comparison.moves, slice(1, None), "moves")
    return first, moves


def _whitened(
    comparison: Comparison, layout: Layout, terms: Terms | None, waves: slice, subject: str
) -> WhitenedTerms:
    """Return the ``terms`` at these waves, centred and whitened under the people's weights.

    Collinear terms are refused, with an error that calls them covariates of the ``subject``.
    """
    if terms is None:
        n_waves = len(comparison.groups.labels[waves])
        return WhitenedTerms(np.zeros((n_waves, 0, len(layout.weights))), np.eye(0), np.zeros(0))
    values = comparison.by_wave(terms)[waves][:, people_of(comparison, layout)]
    n_waves, _, n_terms = values.shape
    stacked = values.reshape(-1, n_terms)
    weights = np.tile(layout.weights, n_waves)
    centres = weights @ stacked / weights.sum()
    centred = stacked - centres
    scaled = centred / (np.abs(stacked).max(axis=0) + 1e-300)
    if np.linalg.matrix_rank(scaled, _RANK_TOLERANCE) < n_terms:
        raise DataError(
            f"A covariate of the {subject} is constant there, or "
            'follows from the others. Leave it out: covariates={"first": ..., "moves": ...}.'
        )
    to_terms = whitening(centred, weights)
    whitened = (centred @ to_terms).reshape(values.shape)
    return WhitenedTerms(np.ascontiguousarray(whitened.mT), to_terms, centres)


def extension_of(fit: Fit, comparison: Comparison) -> Clustered | FactorMeans:
    """Return the model of how the groups or waves differ: one of the four in the table above."""
    rows = fit.survey.rows("A comparison")
    mixture = fit.mixture
    n_clusters = fit.shape.n_clusters
    answers = without_items(rows.patterns.answers, mixture, comparison.ignored)
    usable = comparison.usable(rows)
    codes = comparison.groups.codes
    if len(np.unique(codes[usable])) < comparison.n_groups:
        raise DataError(f"A value of {comparison.groups.name!r} has no row that can be used.")

    if comparison.n_types:
        layout = Layout.of(rows.design, usable, codes, pooled=True)
        types = ByTypeOfGroup(layout, comparison.n_types, n_clusters)
        return Clustered(types, answers, rows.places)
    if not comparison.persons:
        layout = Layout.of(rows.design, usable)
        return by_group(
            mixture, layout, codes, answers, rows.places, comparison.free, comparison.free_loadings
        )

    layout = Layout.of(rows.design, usable, comparison.persons.codes)
    if n_clusters == 1:
        repeated = comparison.repeated
        return FactorMeans(
            layout, codes, answers, rows.places, mixture, over_waves=True, repeated=repeated
        )
    first, moves = whitened_terms(comparison, layout)
    chain = Chain(layout, codes, n_clusters, comparison.constant, first.values[0], moves.values)
    return Clustered(chain, answers, rows.places)
