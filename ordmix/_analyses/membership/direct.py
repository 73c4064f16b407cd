"""Direct effects of covariates on items: which were asked for, and the test of which are needed."""

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.labels import nested_index
from ordmix._arrays import Floats, Ints, blocks
from ordmix._data.intake.selectors import named_columns
from ordmix._data.survey.codebook import Codebook, Item
from ordmix._data.survey.covariates import Covariates
from ordmix._fitting.inference.estimates import Wald, adjusted, wald_table
from ordmix._fitting.inference.fit import Fit
from ordmix._model.priors.direct import Effects, WithEffects
from ordmix._options import suggestion
from ordmix.exceptions import DataError

_UNIDENTIFIED = 1e-8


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


def score_tests(
    fit: Fit,
    model: WithEffects,
    point: Floats,
    fitted: list[tuple[int, int]],
    covariates: Covariates,
) -> pd.DataFrame:
    """Of each term on each item. ``model`` has the ``fitted`` effects, and all others at 0.

    Their scores are made orthogonal to those of the fitted parameters, so two steps will do.
    """
    mixture, layout, effects = fit.structure.mixture, model.layout, model.effects
    scores, jacobian = model.scores(mixture, point, fit.n_jobs), fit.full_scores.jacobian
    first, pairs = (
        len(point) - model.n_effects,
        list(zip(effects.items, effects.terms, strict=True)),
    )
    columns = dict(
        zip(pairs, (first + np.r_[span] for span in effects.spans(mixture)), strict=True)
    )
    used = np.concatenate([np.arange(first), *(columns[pair] for pair in fitted)])

    def both(units: Ints) -> tuple[Floats, Floats]:
        by_point, by_mixture = scores(units, True)
        assert by_mixture is not None
        by_mixture[:, : len(mixture.shares)] = 0.0
        return np.hstack([by_mixture @ jacobian, by_point[:, used]]), by_point

    gram, crossed, own, total = (np.zeros(1) for _ in range(4))
    for part in blocks(len(layout.weights), jacobian.shape[0] + len(point)):
        nuisance, tested = both(np.arange(part.start, part.stop))
        weighted = nuisance.T * layout.weights[part]
        gram, crossed = gram + weighted @ nuisance, crossed + weighted @ tested
        own = own + layout.weights[part] @ tested**2
        total = total + layout.weights[part] @ np.hstack([nuisance, tested])
    units = 1 / np.sqrt(np.maximum(np.diag(gram), 1e-9))
    slopes = (
        np.linalg.pinv(gram * units * units[:, None], 1e-10, True) * units * units[:, None]
    ) @ crossed

    def residuals(cases: Ints) -> Floats:
        values, inside = np.zeros((len(cases), len(point))), cases < len(layout.weights)
        if inside.any():
            nuisance, tested = both(cases[inside])
            values[inside] = tested - nuisance @ slopes
        return values

    of_nuisance, of_tested = np.split(total, [len(units)])
    score, n_rows = (
        of_tested - of_nuisance @ slopes,
        layout.design.frequencies[: len(layout.weights)].sum(),
    )
    variance = layout.units().variance(residuals, len(point), jacobian.shape[0])
    variance *= n_rows / max(n_rows - len(units), 1)  # as a regression's residuals need
    left, df = own - (crossed * slopes).sum(axis=0), layout.design.degrees_of_freedom()
    labels, tests = [], []
    for (i, item), term in product(
        enumerate(fit.survey.codebook.items), dict.fromkeys(covariates.groups)
    ):
        open_ = [(i, k) for k, group in enumerate(covariates.groups) if group == term]
        places = [
            x for pair in open_ if pair in columns and pair not in fitted for x in columns[pair]
        ]
        if places := [x for x in places if left[x] > _UNIDENTIFIED * own[x]]:
            labels.append((item.name, term))
            tests.append(Wald.of(score[places], variance[np.ix_(places, places)], df))
    table = wald_table(tests, nested_index(labels, ["item", "term"]), df)
    table = table.rename(columns={"wald": "chi2"})
    table["adjusted"] = adjusted(table["pvalue"].to_numpy(), "holm")
    return table.sort_values(["pvalue", "chi2"], ascending=[True, False], kind="stable")
