"""Measurement invariance in steps: the configural, metric, scalar and strict models.

Ordinal items follow Wu and Estabrook (2016). The metric step ties their thresholds as well as their
loadings, while their intercepts and residual variances stay free. Of yes/no items that says
nothing, so their first test is at the scalar step.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._analyses.groups.comparison import Comparison
from ordmix._analyses.groups.group_answers import GroupAnswers, patterns_of_group
from ordmix._analyses.groups.group_models import (
    GroupModel,
    Parameter,
    Sharing,
    basis_of,
    fit_groups,
    saturated_parameters,
    stated_parameters,
    stated_values,
)
from ordmix._analyses.scales.indices import Assessed
from ordmix._analyses.scales.misfit import Misfit, Tangent
from ordmix._analyses.scales.moments import Sampling
from ordmix._analyses.scales.saturated import Saturated, singular_items
from ordmix._arrays import Floats
from ordmix._data.survey.patterns import Patterns, answer_totals
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import Advice, Message, warn
from ordmix._options import listing
from ordmix.exceptions import ConvergenceWarning, DataError, DataWarning

# The kinds of parameter that each step adds to those that the groups share.
TIED = {
    "configural": (),
    "metric": ("thresholds", "loadings"),
    "scalar": ("intercepts",),
    "strict": ("residuals",),
}
_CFI_FALL, _RMSEA_RISE, _LEVEL = 0.01, 0.015, 0.05  # Chen's (2007) cut-offs
_BY_CHANCE = "Chance can explain this change in fit. Read delta_pvalue, not the cut-offs."
_NO_INDICES = "A group has too few people for proper correlations, so there is no CFI or RMSEA."
_NOTHING_TIED = "This step adds no constraint that these items can test."


class _Step(NamedTuple):
    sharing: Sharing
    flats: Floats  # each group's values at the optimum
    assessed: Assessed


class Steps:
    """``fit`` has one cluster, stated scales and no nominal item. Each step is fitted once."""

    def __init__(self, fit: Fit, comparison: Comparison) -> None:
        rows = fit.survey.rows("steps()")
        codes = np.where(comparison.known(rows), comparison.groups.codes, -1)
        labels = comparison.groups.labels
        self._fit = fit
        self._comparison = comparison
        self._values = stated_values(fit)
        self._start = self._values.flat()
        self._steps: dict[str, _Step] = {}
        self._failed: set[str] = set()

        samples = [patterns_of_group(rows, codes, g) for g in range(len(labels))]
        self._models = [self._model_of(sample) for sample in samples]
        for label, model in zip(labels, self._models, strict=True):
            _check_group(fit, label, model.answers)
        self._remarks = list(_remarks(fit, labels, samples))
        self._rough = [model.moments(self._start) for model in self._models]
        self._parameters = stated_parameters(fit, self._model_of(rows.patterns.observed()))
        answers = [model.answers for model in self._models]
        self._sampling = Sampling.of(rows, codes, samples, [own.recoded for own in answers])

    def _model_of(self, sample: Patterns) -> GroupModel:
        # A stretch is measured from an item's middle threshold, so its categories must all stay.
        answers = GroupAnswers.of(sample, merged=not self._fit.shape.styled)
        return GroupModel(self._fit, self._values, answers, self._comparison.by_pairs)

    def _sharing(self, own: list[Parameter], shared: list[Parameter]) -> Sharing:
        return Sharing(basis_of(own, self._values), basis_of(shared, self._values))

    @cached_property
    def _saturated(self) -> list[Saturated]:
        if self._comparison.by_pairs:
            return [Saturated.by_pairs(model.answers.patterns) for model in self._models]
        sharing = self._sharing(saturated_parameters(self._fit), [])
        saturated = []
        for model, rough in zip(self._models, self._rough, strict=True):
            (flat,), converged = fit_groups([model], sharing, self._start, [rough])
            self._failed |= set() if converged else {"saturated"}
            saturated.append(Saturated.at(model.mixture(flat), model.answers.patterns))
        return saturated

    def _is_shared(self, parameter: Parameter, step: str) -> bool:
        names = list(TIED)
        tied = [kind for name in names[: names.index(step) + 1] for kind in TIED[name]]
        freed = {"loadings": self._comparison.free_loadings, "intercepts": self._comparison.free}
        return parameter.kind in tied and parameter.item not in freed.get(parameter.kind, ())

    def _fitted(self, step: str) -> _Step:
        if step in self._steps:
            return self._steps[step]
        models = self._models
        shared = [x for x in self._parameters if self._is_shared(x, step)]
        sharing = self._sharing([x for x in self._parameters if x not in shared], shared)
        # An optimum may lie where the rank is short, so it is counted at the whole sample's.
        at_start = sharing.jacobians(models, np.tile(self._start, (len(models), 1)))
        df = sum(group.rank for group in self._rough) - Tangent(self._rough, at_start).rank
        flats, converged = fit_groups(models, sharing, self._start, self._rough)
        self._failed |= set() if converged else {step}
        moments = [model.moments(flat) for model, flat in zip(models, flats, strict=True)]
        misfit = Misfit(moments, sharing.jacobians(models, flats), self._sampling)
        mixtures = [group.mixture for group in moments]
        assessed = Assessed(self._fit, mixtures, self._saturated, df, lambda: misfit)
        self._steps[step] = _Step(sharing, flats, assessed)
        return self._steps[step]

    def _row(self, step: str, before: str | None) -> dict[str, Any]:
        _, flats, model = self._fitted(step)
        indices = model.indices._asdict()
        row = {name: indices[name] for name in ("chi2", "df", "pvalue", "cfi", "rmsea", "srmr")}
        if before is None:
            return row | {"note": _NO_INDICES} if np.isnan(row["cfi"]) else row
        sharing, _, larger = self._fitted(before)
        test = model.test_against(larger, sharing.jacobians(self._models, flats))
        row |= {"delta_chi2": test.chi2, "delta_df": test.df, "delta_pvalue": test.pvalue}
        row["delta_cfi"] = model.indices.cfi - larger.indices.cfi
        row["delta_rmsea"] = model.indices.rmsea - larger.indices.rmsea
        is_worse = row["delta_cfi"] < -_CFI_FALL or row["delta_rmsea"] > _RMSEA_RISE
        if not test.df:
            row["note"] = _NOTHING_TIED
        elif is_worse and test.pvalue >= _LEVEL:
            row["note"] = _BY_CHANCE
        return row

    def table(self, strict: bool) -> pd.DataFrame:
        names = list(TIED)[: None if strict else -1]
        rows = [self._row(*pair) for pair in zip(names, [None, *names], strict=False)]
        for remark in self._remarks:
            warn(remark, DataWarning)
        table = pd.DataFrame(rows, pd.Index(names, name="model"))
        if failed := [name for name in ("saturated", *names) if name in self._failed]:
            note = Message(
                "not_converged",
                "The {models} model of the steps did not converge, so its figures are not valid. "
                "A group may be too small, or its scales may not hold together.",
                models=" and the ".join(failed),
            )
            warn(note, ConvergenceWarning)
        return table.fillna({"note": ""})


def _check_group(fit: Fit, label: Any, answers: GroupAnswers) -> None:
    names = fit.survey.codebook.names
    if len(answers.items) < 2:
        raise DataError(f"Group {label!r} varies on fewer than two items. Leave it out.")
    measured = answers.items[answers.items >= answers.n_ordinal]
    if len(singular := singular_items(answers.patterns)):
        raise DataError(
            Message(
                "constant_in_group",
                "In group {group!r}, {columns} is constant or follows from other items, so the "
                "steps cannot be fitted.",
                Advice("Leave it out with without(), or leave out the group."),
                group=label,
                columns=listing(names[i] for i in measured[singular]),
            )
        )


def _remarks(fit: Fit, labels: list[Any], samples: list[Patterns]) -> Iterator[Message]:
    """Yield what the groups lack, since that lowers the degrees of freedom."""
    items = fit.survey.codebook.of_kind("ordinal")
    lacking = []
    for label, sample in zip(labels, samples, strict=True):
        totals = answer_totals(sample.codes, sample.weights, sample.sizes)
        for item, own in zip(items, totals, strict=False):
            if own.any() and not own[: len(item.labels)].all():
                lacking.append(f"{item.name} in {label}")
    if lacking and not fit.shape.styled:
        yield Message(
            "empty_categories",
            "Some groups never give some answers: {places}. In such a group the answer joins its "
            "neighbour, and has no threshold to compare.",
            places=listing(lacking),
        )
