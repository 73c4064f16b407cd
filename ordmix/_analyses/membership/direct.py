"""Direct effects of covariates on items: which were asked for, and the test of which are needed.

A covariate of membership acts on the answers through the clusters. It has a *direct effect* if it
also shifts an item among people of the same cluster, which is uniform differential item
functioning. A *term* of the formula has one or more *columns* in the design matrix, and an effect
is given as a pair of an item's place and a column's. `Covariates` names each column in ``terms``,
and the term that it belongs to in ``groups``.

The ``point`` holds the coefficients of membership, and then those of any direct effects. A row's
*score* is a derivative of its log-likelihood, and a name that begins with ``by_`` is one.
"""

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ordmix._analyses.common.labels import nested_index
from ordmix._arrays import Floats, blocks
from ordmix._data.intake.selectors import named_columns
from ordmix._data.survey.codebook import Codebook, Item
from ordmix._data.survey.covariates import Covariates
from ordmix._data.survey.patterns import NO_ANSWER
from ordmix._fitting.inference.estimates import adjusted, wald_table
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.item_effects import shifts
from ordmix._fitting.inference.score_test import (
    Respondents,
    along_covariates,
    nuisance_corrections,
    residualised,
)
from ordmix._model.priors.clustered import Clustered
from ordmix._model.priors.direct import Effects
from ordmix._model.priors.logits import ByCovariates
from ordmix._options import suggestion
from ordmix.exceptions import DataError


class DirectEffects(NamedTuple):
    """Fitted direct effects: the kth is of the column ``terms[k]`` on the item ``items[k]``."""

    items: tuple[int, ...]
    terms: tuple[int, ...]
    centres: Floats  # the means of all the columns
    # For a unit of the covariate: in standard deviations within the clusters, or for a nominal item
    # in the log odds of each answer against its first.
    coefficients: Floats
    estimates: Floats  # the same, but a continuous item's in its own units
    covariance: Floats  # of the estimates

    def effects(self, matrix: Floats) -> Effects:
        """Return the effects for the rows of a design matrix. A gap is taken at its mean."""
        return Effects(self.items, self.terms, np.nan_to_num(matrix - self.centres))

    def labels(self, codebook: Codebook, covariates: Covariates) -> pd.Index:
        rows = [
            (codebook.items[i].name, covariates.terms[column], category)
            for i, column in zip(self.items, self.terms, strict=True)
            for category in coefficient_labels(codebook.items[i])
        ]
        return nested_index(rows, ["item", "term", "category"])


def coefficient_labels(item: Item) -> list[Any]:
    """Return a label for each coefficient of an effect on the item, which says what it moves."""
    if item.kind == "ordinal":
        return ["latent"]
    if item.kind == "continuous":
        return ["mean"]
    return list(item.labels[1:])


def tested_terms(covariates: Covariates) -> list[str]:
    """Return the formula's terms in their order, without the intercept."""
    return [term for term in dict.fromkeys(covariates.groups) if term != "Intercept"]


def _columns_by_name(covariates: Covariates) -> dict[str, list[int]]:
    """Return the columns that each name stands for: a column's, a term's, or x for a term C(x)."""
    columns: dict[str, list[int]] = {}
    for k, (own_name, term) in enumerate(zip(covariates.terms, covariates.groups, strict=True)):
        names = {own_name, term}
        if term.startswith("C("):
            names.add(term.removeprefix("C(").removesuffix(")"))
        for name in names - {"Intercept"}:
            columns.setdefault(name, []).append(k)
    return columns


def read_direct(direct: Any, codebook: Codebook, covariates: Covariates) -> list[tuple[int, int]]:
    """Return the sorted pairs of an item and a column that the user's ``direct`` asks for.

    It is a dict from an item, or a selector of several, to the name of a term or a list of them. A
    column may not act on all the items, since its effect on membership would not be identified.
    """
    if not isinstance(direct, Mapping):
        raise TypeError('direct must be a dict of terms by item, such as {"q1": ["age"]}.')
    columns = _columns_by_name(covariates)
    pairs = []
    for selector, terms in direct.items():
        items = named_columns([selector], codebook.names, "direct")
        for item, term in product(items, [terms] if isinstance(terms, str) else terms):
            if term not in columns:
                raise DataError(f"{term!r} is no term of the formula. {suggestion(term, columns)}")
            pairs += [(codebook.names.index(item), k) for k in columns[term]]
    for k in {column for _, column in pairs}:
        moved_items = {i for i, column in pairs if column == k}
        if len(moved_items) == len(codebook.items):
            raise DataError(
                f"{covariates.terms[k]!r} has a direct effect on every item, so its effect on "
                "membership could not be told from those. Leave some items without one."
            )
    return sorted(set(pairs))


def _row_scores(fit: Fit, model: Clustered, point: Floats) -> tuple[Floats, Floats, list[Floats]]:
    """Return the rows' scores by the point, by the fit's parameters, and by each item's shift.

    The last two follow by the chain rule from the scores by all the numbers of the mixture. A
    nominal item has a shift for each answer.
    """
    mixture = fit.structure.mixture
    jacobian = fit.information.full_scores.jacobian  # of the mixture, by the fit's parameters
    scores = model.scores(mixture, point, fit.n_jobs)
    directions = shifts(mixture)  # for each item, how its shifts move the mixture
    along_shifts = sparse.vstack(directions).T
    by_point = []
    by_params = []
    by_shifts = []
    for block in blocks(len(model.layout.rows), jacobian.shape[0] + len(point)):
        block_by_point, by_mixture = scores(np.arange(block.start, block.stop), True)
        assert by_mixture is not None
        by_mixture[:, : len(mixture.shares)] = 0.0  # the regression stands in for the shares
        by_point.append(block_by_point)
        by_params.append(by_mixture @ jacobian)
        by_shifts.append(by_mixture @ along_shifts)
    ends = np.cumsum([of_item.shape[0] for of_item in directions])
    by_item = np.split(np.vstack(by_shifts), ends[:-1], axis=1)
    return np.vstack(by_point), np.vstack(by_params), by_item


def _testable_columns(
    covariates: Covariates, term: str, item: int, fitted: list[tuple[int, int]], n_items: int
) -> list[int]:
    """Return the term's columns that could be given an effect on the item, beside the ``fitted``.

    One that acts on all the other items cannot: its effect here would be that on the clusters.
    """
    columns = []
    for k, own_term in enumerate(covariates.groups):
        moved_items = [i for i, column in fitted if column == k]
        if own_term == term and item not in moved_items and len(moved_items) < n_items - 1:
            columns.append(k)
    return columns


def score_tests(
    fit: Fit,
    model: Clustered,
    point: Floats,
    fitted: list[tuple[int, int]],
    covariates: Covariates,
    matrix: Floats,
) -> pd.DataFrame:
    """Return the score test of each term's direct effect on each item, the clearest first.

    The null ``model`` has only the ``fitted`` effects. An effect's score is the covariate times the
    score of the item's shift, so the test is that those two are unrelated. What the model explains
    is taken out first. The shift's score is regressed on the scores of the clusters' logits, and
    the covariate on those that act on the item already. The p-values get Holm's adjustment.
    """
    rows = fit.survey.rows("direct_tests()")
    layout = model.layout
    by_point, by_params, by_shifts = _row_scores(fit, model, point)
    # In two steps the parameters are not at their joint optimum. Neyman's C(alpha) correction for
    # that multiplies each row's scores by a factor.
    corrections = nuisance_corrections(fit, by_params, by_point, layout.weights)
    assert isinstance(model.prior, ByCovariates)
    posteriors = model.run(fit.structure.mixture, point, fit.n_jobs).posteriors
    by_logits = (posteriors - model.prior.priors(point[: model.prior.size])).T
    everyone = Respondents.of(rows.design, np.isin(np.arange(len(matrix)), layout.rows))
    matrix = matrix[layout.rows]
    codes = rows.patterns.codes[rows.places[layout.rows]]

    labels = []
    tests = []
    for i, item in enumerate(fit.survey.codebook.items):
        answered = codes[:, i] != NO_ANSWER
        if not answered.any() or item.name in fit.survey.codebook.exogenous.names:
            continue
        respondents = everyone.take(answered)
        efficient = residualised(by_shifts[i][answered], by_logits[answered], respondents.weights)
        scores = corrections[answered, None] * efficient
        values = matrix[answered]
        in_model = values[:, [column for moved, column in fitted if moved == i]]
        for term in tested_terms(covariates):
            columns = _testable_columns(covariates, term, i, fitted, len(by_shifts))
            contrasts = residualised(values[:, columns], in_model, respondents.weights)
            test = along_covariates(scores, contrasts, respondents)
            if test.df:
                labels.append((item.name, term))
                tests.append(test.as_wald())
    table = wald_table(tests, nested_index(labels, ["item", "term"]), fit.survey.facts.df)
    table = table.rename(columns={"wald": "chi2"})
    table["adjusted"] = adjusted(table["pvalue"].to_numpy(), "holm")
    return table.sort_values(["pvalue", "chi2"], ascending=[True, False], kind="stable")
