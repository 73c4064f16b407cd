"""Measurement invariance in steps: the configural, metric, scalar and strict models.

Each step is a confirmatory factor model of several groups, which share more of their parameters
than in the step before. It is judged against the *saturated* model, in which each group has free
thresholds and correlations, and against the step before. A group's *flat* is all the numbers of its
model as one vector, and its *moments* are its thresholds and correlations, with their information.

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
from ordmix._analyses.groups.group_models import GroupModel, Sharing, fit_groups
from ordmix._analyses.groups.group_parameters import (
    Parameter,
    basis_of,
    saturated_parameters,
    stated_parameters,
    stated_values,
)
from ordmix._analyses.groups.policies import INVARIANCE
from ordmix._analyses.scales.indices import FitAssessment
from ordmix._analyses.scales.misfit import Misfit, Tangent
from ordmix._analyses.scales.moments import Sampling
from ordmix._analyses.scales.saturated import Saturated, singular_items
from ordmix._arrays import Floats
from ordmix._data.survey.patterns import Patterns, answer_totals
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import Advice, Message, warn
from ordmix._options import listing
from ordmix.exceptions import ConvergenceWarning, DataError, DataWarning

# The kinds of parameter that the groups share in each step.
_SHARED = {
    "configural": (),
    "metric": ("thresholds", "loadings"),
    "scalar": ("thresholds", "loadings", "intercepts"),
    "strict": ("thresholds", "loadings", "intercepts", "residuals"),
}
_BY_CHANCE = "Chance can explain this change in fit. Read delta_pvalue, not the cut-offs."
_NO_INDICES = "A group has too few people for proper correlations, so there is no CFI or RMSEA."
_NOTHING_TIED = "This step adds no constraint that these items can test."


class _Step(NamedTuple):
    """A fitted step."""

    sharing: Sharing  # which parameters are each group's own, and which are shared
    flats: Floats  # each group's at the optimum
    assessed: FitAssessment  # its test and indices of fit


class Steps:
    """The steps of one comparison. Each is fitted once, when it is first needed."""

    def __init__(self, fit: Fit, comparison: Comparison) -> None:
        """Set up each group's model, and check that its answers can support one.

        ``fit`` is a confirmatory fit to the whole sample, with one cluster and no nominal item. Its
        estimates are the start of every step.
        """
        rows = fit.survey.rows("steps()")
        codes = np.where(comparison.usable(rows), comparison.groups.codes, -1)
        labels = comparison.groups.labels
        self._fit = fit
        self._comparison = comparison
        self._values = stated_values(fit)
        self._start = self._values.flat()
        self._steps: dict[str, _Step] = {}
        self._not_converged: set[str] = set()

        samples = [patterns_of_group(rows, codes, g) for g in range(len(labels))]
        self._models = [self._model_of(sample) for sample in samples]
        for label, model in zip(labels, self._models, strict=True):
            _check_group(fit, label, model.answers)
        self._notes = list(_empty_category_notes(fit, labels, samples))
        self._start_moments = [model.moments(self._start) for model in self._models]
        self._parameters = stated_parameters(fit, self._model_of(rows.patterns.observed()))
        recoders = [model.answers.recoded for model in self._models]
        self._sampling = Sampling.of(rows, codes, samples, recoders)

    def _model_of(self, sample: Patterns) -> GroupModel:
        # A response style stretches an item about its middle threshold, so all categories stay.
        answers = GroupAnswers.of(sample, merged=not self._fit.shape.has_response_style)
        return GroupModel(self._fit, self._values, answers, self._comparison.by_pairs)

    def _sharing(self, own: list[Parameter], shared: list[Parameter]) -> Sharing:
        return Sharing(basis_of(own, self._values), basis_of(shared, self._values))

    @cached_property
    def _saturated(self) -> list[Saturated]:
        """Each group's saturated model. The full likelihood needs a search for it."""
        if self._comparison.by_pairs:
            return [Saturated.by_pairs(model.answers.patterns) for model in self._models]
        sharing = self._sharing(saturated_parameters(self._fit), [])
        saturated = []
        for model, moments in zip(self._models, self._start_moments, strict=True):
            (flat,), converged = fit_groups([model], sharing, self._start, [moments])
            if not converged:
                self._not_converged.add("saturated")
            saturated.append(Saturated.at(model.mixture(flat), model.answers.patterns))
        return saturated

    def _is_shared(self, parameter: Parameter, step: str) -> bool:
        """Return whether the step ties this kind of parameter, and the user has not freed it."""
        freed = {"loadings": self._comparison.free_loadings, "intercepts": self._comparison.free}
        is_freed = parameter.item in freed.get(parameter.kind, ())
        return parameter.kind in _SHARED[step] and not is_freed

    def _degrees_of_freedom(self, sharing: Sharing) -> int:
        """Return the number of the groups' moments, less the rank of their derivatives.

        An optimum may lie where that rank is short, so it is counted at the start.
        """
        starts = np.tile(self._start, (len(self._models), 1))
        tangent = Tangent(self._start_moments, sharing.jacobians(self._models, starts))
        return sum(moments.rank for moments in self._start_moments) - tangent.rank

    def _fitted(self, step: str) -> _Step:
        """Return the step at its maximum likelihood, with its misfit against the saturated one."""
        if step in self._steps:
            return self._steps[step]
        models = self._models
        shared = [each for each in self._parameters if self._is_shared(each, step)]
        own = [each for each in self._parameters if not self._is_shared(each, step)]
        sharing = self._sharing(own, shared)
        df = self._degrees_of_freedom(sharing)
        flats, converged = fit_groups(models, sharing, self._start, self._start_moments)
        if not converged:
            self._not_converged.add(step)

        moments = [model.moments(flat) for model, flat in zip(models, flats, strict=True)]
        misfit = Misfit(moments, sharing.jacobians(models, flats), self._sampling)
        mixtures = [group.mixture for group in moments]
        assessed = FitAssessment(self._fit, mixtures, self._saturated, df, lambda: misfit)
        self._steps[step] = _Step(sharing, flats, assessed)
        return self._steps[step]

    def _row(self, step: str, step_before: str | None) -> dict[str, Any]:
        """Return a step's test and indices of fit, their changes from the step before, and a note.

        Small samples often pass the cut-offs for those changes by chance. The note says so if they
        are passed while the test of the difference does not reject.
        """
        fitted = self._fitted(step)
        indices = fitted.assessed.indices
        names = ("chi2", "df", "pvalue", "cfi", "rmsea", "srmr")
        row = {name: getattr(indices, name) for name in names}
        if step_before is None:
            if np.isnan(indices.cfi):
                row["note"] = _NO_INDICES
            return row

        larger = self._fitted(step_before)
        # The test takes the larger model's derivatives at the smaller model's optimum.
        jacobians = larger.sharing.jacobians(self._models, fitted.flats)
        test = fitted.assessed.test_against(larger.assessed, jacobians)
        row |= {"delta_chi2": test.chi2, "delta_df": test.df, "delta_pvalue": test.pvalue}
        row["delta_cfi"] = indices.cfi - larger.assessed.indices.cfi
        row["delta_rmsea"] = indices.rmsea - larger.assessed.indices.rmsea
        cfi_falls = row["delta_cfi"] < -INVARIANCE.cfi_fall
        rmsea_rises = row["delta_rmsea"] > INVARIANCE.rmsea_rise
        if not test.df:
            row["note"] = _NOTHING_TIED
        elif (cfi_falls or rmsea_rises) and test.pvalue >= INVARIANCE.level:
            row["note"] = _BY_CHANCE
        return row

    def table(self, strict: bool) -> pd.DataFrame:
        """Return a row for each step up to the scalar or ``strict`` one, and warn of any doubts."""
        names = [name for name in _SHARED if strict or name != "strict"]
        before = [None, *names[:-1]]
        rows = [self._row(*pair) for pair in zip(names, before, strict=True)]
        for note in self._notes:
            warn(note, DataWarning)
        failed = [name for name in ("saturated", *names) if name in self._not_converged]
        if failed:
            note = Message(
                "not_converged",
                "The {models} model of the steps did not converge, so its figures are not valid. "
                "A group may be too small, or its scales may not hold together.",
                models=" and the ".join(failed),
            )
            warn(note, ConvergenceWarning)
        return pd.DataFrame(rows, pd.Index(names, name="model")).fillna({"note": ""})


def _check_group(fit: Fit, label: Any, answers: GroupAnswers) -> None:
    """Refuse a group with fewer than two items, or whose continuous items are collinear."""
    if len(answers.items) < 2:
        raise DataError(f"Group {label!r} varies on fewer than two items. Leave it out.")
    continuous = answers.items[answers.items >= answers.n_ordinal]
    singular = singular_items(answers.patterns)  # their places among the continuous items
    if len(singular):
        raise DataError(
            Message(
                "constant_in_group",
                "In group {group!r}, {columns} is constant or follows from other items, so the "
                "steps cannot be fitted.",
                Advice("Leave it out with without(), or leave out the group."),
                group=label,
                columns=listing(fit.survey.codebook.names[i] for i in continuous[singular]),
            )
        )


def _empty_category_notes(
    fit: Fit, labels: list[Any], samples: list[Patterns]
) -> Iterator[Message]:
    """Yield a note that names the items of which a group chose some categories but not all.

    Those categories are merged, which lowers the degrees of freedom. With a response style they are
    not, so there is no note.
    """
    items = fit.survey.codebook.of_kind("ordinal")
    lacking = []
    for label, sample in zip(labels, samples, strict=True):
        totals = answer_totals(sample.codes, sample.weights, sample.sizes)
        for item, counts in zip(items, totals, strict=False):
            if counts.any() and not counts[: len(item.labels)].all():
                lacking.append(f"{item.name} in {label}")
    if lacking and not fit.shape.has_response_style:
        yield Message(
            "empty_categories",
            "Some groups never give some answers: {places}. In such a group the answer joins its "
            "neighbour, and has no threshold to compare.",
            places=listing(lacking),
        )
