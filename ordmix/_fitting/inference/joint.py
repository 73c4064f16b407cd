"""Estimating an extension of a fit, such as covariates or groups: in two steps, or jointly."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ordmix._arrays import Floats
from ordmix._fitting.estimation.extensions import joint_search, optimise_extension, second_step
from ordmix._fitting.estimation.likeness import matching
from ordmix._fitting.inference.extended import Extended
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.godambe import Rank, Trace, Uncertainty
from ordmix._fitting.inference.inference import Inference
from ordmix._fitting.inference.point_estimate import PointEstimate
from ordmix._messages import Message
from ordmix._model.priors.interface import Extension
from ordmix._parallel import Workers, one_blas_thread
from ordmix._records import altered, saved_or_computed


@dataclass(frozen=True, eq=False, repr=False)
class _JointInference(Inference):
    """The inference of a mixture whose errors are those of the larger model."""

    extended: Extended = field(kw_only=True)

    @saved_or_computed
    def uncertainty(self) -> Uncertainty:
        n_params = len(self.estimate.params)
        by_point = np.zeros((n_params, len(self.extended.point)))
        covariance = self.extended.covariance(by_point, np.eye(n_params))
        if self.extended.robust:
            return Uncertainty(covariance, self.rank, "observed")
        was_chosen = self.information.kind == "opg"
        return Uncertainty(covariance, self.rank, "opg", "" if was_chosen else "slow")

    @saved_or_computed
    def rank(self) -> Rank:
        """The extension can identify what the fit's own rows do not."""
        with one_blas_thread:
            alone = Rank.of(self.information.outer_product)
            return Rank.of(self.extended.information()) if alone.lost.size else alone

    @saved_or_computed
    def trace(self) -> Trace:
        return Trace(float(self.estimate.n_params), False)


@dataclass(frozen=True, eq=False, repr=False)
class JointFit(Fit):
    """A mixture that was estimated together with an extension."""

    extension: Extension = field(kw_only=True)
    point: Floats = field(kw_only=True)  # the extension's parameters

    @cached_property
    def extended(self) -> Extended:
        return Extended(self, self.extension, self.point, True, self.optimum.best.converged)

    @cached_property
    def inference(self) -> Inference:
        return _JointInference(self, self.information, extended=self.extended)


def in_two_steps(fit: Fit, extension: Extension) -> Extended:
    """Return the extension at its optimum, with the fit held fixed (Bakk and Kuha 2018)."""
    n_shares = fit.shape.n_clusters - 1
    constraints = fit.shape.constraints
    if constraints and np.array(constraints.weights)[:, :n_shares].any():
        raise ValueError(
            "This lets the shares vary between people, so it cannot keep a constraint on them. "
            "Use a fit without that constraint."
        )
    with one_blas_thread:
        end = second_step(extension, fit.structure.mixture, fit.settings.seed, Workers(fit.n_jobs))
        extended = Extended(fit, extension, end.point, False, end.converged)
        # Groups' means are measured from their average, and one that runs to infinity would take
        # the others with it. Recentring on the rest changes no likelihood and no curvature.
        return altered(extended, extension=extension.recentred(end.point, extended.undetermined))


def jointly(two_steps: Extended, together_with: str) -> Extended:
    """Return the mixture and the extension refitted in one step, by the full likelihood.

    The refitted clusters take the names of those most like them. ``together_with`` names the
    extension in notes, as "the covariates".
    """
    fit = two_steps.fit
    extension = two_steps.extension.joined()
    settings = fit.settings.as_full()
    start = (two_steps.mixture, two_steps.point)
    with one_blas_thread:
        optimum, point = joint_search(
            extension, fit.survey, fit.shape, settings, Workers(fit.n_jobs), start
        )
        settings = replace(settings, n_starts=optimum.n_starts, more_starts=False)
        refit = PointEstimate(fit.survey, fit.shape, settings, optimum, fit.n_jobs)
        # Identifying the mixture may turn its factors, so the point is fitted to them again.
        point = optimise_extension(extension, refit.structure.mixture, fit.n_jobs, point).point

    note = Message(
        "joint_fit",
        "It was fitted together with {together_with}. Its own likelihood ignores them.",
        together_with=together_with,
    )
    survey = fit.survey.with_facts(notes=(*fit.survey.facts.notes, note))
    names = fit.labels.clusters
    if names:
        names = tuple(names[g] for g in matching(refit.mixture, fit.mixture))
    labels = fit.labels._replace(clusters=names, together_with=together_with)
    joint = JointFit(
        survey,
        fit.shape,
        settings,
        optimum,
        fit.n_jobs,
        labels=labels,
        extension=extension,
        point=point,
    )
    return joint.extended
