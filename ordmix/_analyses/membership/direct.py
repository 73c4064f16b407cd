"""Direct effects of covariates on items: which were asked for, and the test of which are needed."""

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
from ordmix._fitting.inference.score_test import Respondents, along_covariates, residualised, tilts
from ordmix._model.priors.clustered import Clustered
from ordmix._model.priors.direct import Effects
from ordmix._model.priors.logits import ByCovariates
from ordmix._options import suggestion
from ordmix.exceptions import DataError


class Direct(NamedTuple):
    """Fitted effects, each of a column of the covariates' matrix on an item."""

    items: tuple[int, ...]
    terms: tuple[int, ...]
    centres: Floats  # of all the columns
    coefficients: Floats  # as `Effects` takes them, for a unit of the covariate
    estimates: Floats  # the same, but a measurement's in its own units
    covariance: Floats  # of the estimates

    def effects(self, matrix: Floats) -> Effects:
        """A missing covariate is taken at its mean."""
        return Effects(self.items, self.terms, np.nan_to_num(matrix - self.centres))

    def labels(self, codebook: Codebook, covariates: Covariates) -> pd.Index:
        rows = [
            (codebook.items[i].name, covariates.terms[term], category)
            for i, term in zip(self.items, self.terms, strict=True)
            for category in moved_parts(codebook.items[i])
        ]
        return nested_index(rows, ["item", "term", "category"])


def moved_parts(item: Item) -> list[Any]:
    """What an effect on the item moves."""
    return {"ordinal": ["latent"], "continuous": ["mean"]}.get(item.kind, list(item.labels[1:]))


def read_direct(direct: Any, codebook: Codebook, covariates: Covariates) -> list[tuple[int, int]]:
    """Pairs of an item and a column. A term is named as in the formula, or by its column."""
    if not isinstance(direct, Mapping):
        raise TypeError('direct must be a dict of terms by item, such as {"q1": ["age"]}.')
    places: dict[str, list[int]] = {}
    for k, names in enumerate(zip(covariates.terms, covariates.groups, strict=True)):
        bare = names[1].removeprefix("C(").removesuffix(")") if names[1][:2] == "C(" else names[1]
        for name in {*names, bare} - {"Intercept"}:
            places.setdefault(name, []).append(k)
    pairs = []
    for words, terms in direct.items():
        for item, term in product(
            named_columns([words], codebook.names, "direct"),
            [terms] if isinstance(terms, str) else terms,
        ):
            if term not in places:
                raise DataError(f"{term!r} is no term of the formula. {suggestion(term, places)}")
            pairs += [(codebook.names.index(item), k) for k in places[term]]
    for k in {k for _, k in pairs}:
        if len({i for i, term in pairs if term == k}) == len(codebook.items):
            raise DataError(
                f"{covariates.terms[k]!r} has a direct effect on every item, so its effect on "
                "membership could not be told from those. Leave some items without one."
            )
    return sorted(set(pairs))


def _row_scores(fit: Fit, model: Clustered, point: Floats) -> tuple[Floats, Floats, list[Floats]]:
    """Return the scores of the point, of the fit's parameters, and of each item's shift."""
    mixture, jacobian = fit.structure.mixture, fit.information.full_scores.jacobian
    scores, moves = model.scores(mixture, point, fit.n_jobs), shifts(mixture)
    by_point, by_params, by_shifts = [], [], []
    for part in blocks(len(model.layout.rows), jacobian.shape[0] + len(point)):
        own, by_mixture = scores(np.arange(part.start, part.stop), True)
        assert by_mixture is not None
        by_mixture[:, : len(mixture.shares)] = 0.0
        by_point.append(own)
        by_params.append(by_mixture @ jacobian)
        by_shifts.append(by_mixture @ sparse.vstack(moves).T)
    ends = np.cumsum([move.shape[0] for move in moves])
    by_item = np.split(np.vstack(by_shifts), ends[:-1], axis=1)
    return np.vstack(by_point), np.vstack(by_params), by_item


def score_tests(
    fit: Fit,
    model: Clustered,
    point: Floats,
    fitted: list[tuple[int, int]],
    covariates: Covariates,
    matrix: Floats,
) -> pd.DataFrame:
    """Return the test of each term on each item, beside the ``fitted`` effects of the ``model``.

    A direct effect's score is the covariate times the score of the item's shift. The part of that
    which the covariates' effects on the clusters would explain is taken out.
    """
    rows, layout = fit.survey.rows("direct_tests()"), model.layout
    by_point, by_params, by_shifts = _row_scores(fit, model, point)
    tilt = tilts(fit, by_params, by_point, layout.weights)
    evaluated = model.run(fit.structure.mixture, point, fit.n_jobs)
    assert isinstance(model.prior, ByCovariates)
    by_shares = (evaluated.posteriors - model.prior.priors(point[: model.prior.size])).T
    everyone = Respondents.of(rows.design, np.isin(np.arange(len(matrix)), layout.rows))
    matrix, codes = matrix[layout.rows], rows.patterns.codes[rows.places[layout.rows]]
    terms = [term for term in dict.fromkeys(covariates.groups) if term != "Intercept"]
    labels, tests = [], []
    for i, item in enumerate(fit.survey.codebook.items):
        if not (answered := codes[:, i] != NO_ANSWER).any():
            continue
        respondents = everyone.take(answered)
        scores = residualised(by_shifts[i][answered], by_shares[answered], respondents.weights)
        in_model = [k for own, k in fitted if own == i]
        for term in terms:
            columns = [
                k for k, x in enumerate(covariates.groups) if x == term and k not in in_model
            ]
            # If it acts on all the other items, its effect on this one is that on the clusters.
            columns = [k for k in columns if sum(x == k for _, x in fitted) < len(by_shifts) - 1]
            values = matrix[answered]
            contrasts = residualised(values[:, columns], values[:, in_model], respondents.weights)
            test = along_covariates(tilt[answered, None] * scores, contrasts, respondents)
            if test.df:
                labels.append((item.name, term))
                tests.append(test.as_wald())
    table = wald_table(tests, nested_index(labels, ["item", "term"]), fit.survey.facts.df)
    table = table.rename(columns={"wald": "chi2"})
    table["adjusted"] = adjusted(table["pvalue"].to_numpy(), "holm")
    return table.sort_values(["pvalue", "chi2"], ascending=[True, False], kind="stable")
