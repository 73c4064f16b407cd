"""Validation of a comparison of groups or waves: the user's columns and options, and the fit.

The first checks need only the survey, so they can run before a fit, and they give a `Comparison`.
The rest refuse, each with its reason, the comparisons that a fit cannot support.

A *continuum* is a fit with one cluster, whose groups are compared on the means of its factors. A
*free* item has parameters of its own in each group, and the other items are the *anchors*.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ordmix._analyses.groups.comparison import Comparison, Terms
from ordmix._analyses.groups.policies import COMPARISON
from ordmix._analyses.membership.regression import Predictors
from ordmix._arrays import group_sums
from ordmix._data.answers.frames import as_pandas
from ordmix._data.intake.request import covariate_formula
from ordmix._data.intake.selectors import named_columns
from ordmix._data.survey.groupings import Grouping, check_panel, grouping, wave_gaps
from ordmix._data.survey.survey import Rows, Survey
from ordmix._data.survey.weights import is_name
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import Advice, Message
from ordmix._options import check_whole
from ordmix.exceptions import DataError

USE_ROUNDS = "If these are dates of interviews, give the number of the round as the wave."


def group_comparison(
    survey: Survey,
    labels: Any,
    n_types: Any = None,
    data: Any = None,
    free: Any = None,
    free_loadings: Any = None,
) -> Comparison:
    """Return the checked comparison for the arguments of the public ``groups()``.

    ``labels`` has each row's group, or names a column of ``data``. ``free`` names the items whose
    level may differ between the groups, and ``free_loadings`` those whose loading may too. With
    ``n_types``, the groups fall into so many latent types.
    """
    rows = survey.rows("groups()")
    names = survey.codebook.names
    # A survey of growth curves has one row for each person, though the user's data may have more.
    data = survey.of_people(data, [labels] if is_name(labels) else [])
    groups = grouping(rows, survey.of_people(labels), "labels", data)
    n_groups = len(groups.labels)

    own_loading = set(map(names.index, named_columns(free_loadings, names, "free_loadings")))
    own_shift = set(map(names.index, named_columns(free, names, "free")))
    # With a loading of its own, an item could keep its level at only one point of the trait.
    free_items = tuple(sorted(own_loading | own_shift))
    if free_items and (n_types is not None or n_groups > COMPARISON.most_tested):
        raise ValueError(
            f"free= is for {COMPARISON.most_tested} groups at most, and not for n_types."
        )
    if free_items and len(names) - len(free_items) < 2:
        raise ValueError("At least 2 items must be alike in all groups, to compare them on.")
    if n_types is None:
        return Comparison(groups, free=free_items, free_loadings=tuple(sorted(own_loading)))
    most_types = min(n_groups, COMPARISON.most_types)
    return Comparison(groups, n_types=check_whole("n_types", n_types, 1, most_types))


def _terms(survey: Survey, given: Any, data: Any) -> Terms | None:
    """Return the design matrix of the ``given`` covariates, or None if there are none.

    They are columns themselves, or else names or a formula that refer to ``data``. The intercept
    is dropped, since the model of the moves has its own.
    """
    given = as_pandas(given)
    if given is None:
        return None
    if isinstance(given, pd.Series | pd.DataFrame):
        data = given.to_frame(given.name or "covariate") if given.ndim == 1 else given
        data = data.rename(columns=str)
        given = list(data.columns)
    elif data is None:
        raise DataError("covariates must be a frame of columns, or names or a formula with data=.")
    frame = survey.same_rows(data, "transitions()")
    formula = covariate_formula(given, list(frame.columns))[0]
    if formula is None:
        return None
    coding, matrix = Predictors.of(formula, frame, survey)
    assert matrix is not None
    kept = [k for k, term in enumerate(coding.terms) if term != "Intercept"]
    if not kept:
        return None
    return Terms([coding.terms[k] for k in kept], matrix[:, kept], coding)


def scattered_waves(rows: Rows, persons: Grouping, waves: Grouping) -> str:
    """Return a sentence if hardly anyone is seen in two neighbouring waves, and else ""."""
    gaps = wave_gaps(rows, persons, waves)
    if (gaps == 1).mean() >= COMPARISON.least_neighbouring:
        return ""
    return (
        f"{waves.name!r} has {len(waves.labels)} values, and a person's next row is typically "
        f"{np.median(gaps):.0f} of them later."
    )


def wave_comparison(
    survey: Survey,
    person: Any,
    wave: Any,
    constant: bool = False,
    covariates: Any = None,
    data: Any = None,
    repeated: bool = True,
) -> Comparison:
    """Return the checked comparison for the arguments of the public ``transitions()``.

    ``person`` and ``wave`` label each row, or name columns of ``data``. With ``constant``, all the
    steps have one matrix of moves. ``covariates`` predict both the first cluster and the moves,
    unless a dict gives each its own. With ``repeated``, items' errors may repeat over the waves.
    """
    rows = survey.rows("transitions()")
    waves = grouping(rows, wave, "wave", data)
    persons = grouping(rows, person, "person", data)
    check_panel(rows, persons, waves)
    # One matrix for all steps can be estimated across gaps, but a matrix for each step cannot.
    if not constant and (scattered := scattered_waves(rows, persons, waves)):
        raise DataError(
            f"{scattered} So the moves between neighbouring waves are unknown. {USE_ROUNDS}"
        )
    if not isinstance(covariates, Mapping):
        first = moves = _terms(survey, covariates, data)
    elif set(covariates) <= {"first", "moves"}:
        first = _terms(survey, covariates.get("first"), data)
        moves = _terms(survey, covariates.get("moves"), data)
    else:
        raise DataError('A dict of covariates has the keys "first" and "moves".')
    return Comparison(
        waves, persons, constant=bool(constant), first=first, moves=moves, repeated=bool(repeated)
    )


def comparisons_of(survey: Survey, labels: Mapping[str, Any]) -> dict[bool, Comparison]:
    """Return the comparisons that the columns under "group", "person" and "wave" ask for.

    That of groups has the key False, and that of waves the key True.
    """
    if ("person" in labels) != ("wave" in labels):
        raise ValueError(
            Message("person_and_wave", "To follow people, give both {person} and {wave}.")
        )
    comparisons = {}
    if "group" in labels:
        comparisons[False] = group_comparison(survey, labels["group"])
    if "wave" in labels:
        comparisons[True] = wave_comparison(survey, labels["person"], labels["wave"])
    return comparisons


# The checks that need the fit.


def check_supported(fit: Fit, comparison: Comparison, joint: bool) -> None:
    """Raise an error if this fit cannot make the comparison, in two steps or ``joint``-ly."""
    table = fit.shape.parameter_table
    if table and table.is_structural and (table.n_predictors or fit.shape.n_clusters == 1):
        reason = "Groups and waves are not compared in a model with regressions or scales of scales"
        advice = Advice(
            "Compare them on the scales alone. Or make the group a predictor, or a covariate of "
            "membership."
        )
        raise ValueError(_refusal("has_regressions", reason, advice))
    if fit.shape.n_clusters == 1:
        _check_continuum(fit, comparison)
    else:
        _check_clusters(fit, comparison, joint)


def _refusal(code: str, reason: str, advice: Advice | None = None) -> Message:
    return Message(code, "{reason}.", advice, reason=reason)


def _check_continuum(fit: Fit, comparison: Comparison) -> None:
    """Refuse a continuum without factors, the options that need clusters, and too many means."""
    shape = fit.shape
    if shape.growth:
        reason = "Groups are compared on their shares of growth classes, and this fit has one"
        raise ValueError(_refusal("needs_clusters", reason, Advice("Fit each group's own curve.")))
    if shape.n_factors == 0 or len(shape.sizes) < 3:
        reason = "One cluster without factors has nothing to compare"
        advice = Advice("Give it {n_factors:bare}.")
        raise ValueError(_refusal("nothing_to_compare", reason, advice))
    if comparison.n_types or comparison.constant or comparison.first or comparison.moves:
        reason = "n_types, constant and covariates need clusters, and this fit has one"
        raise ValueError(_refusal("needs_clusters", reason))
    if comparison.free:
        _check_can_free(fit)
        _check_anchors(fit, comparison.free)
    _check_n_groups(comparison, "a continuum")

    n_waves = comparison.n_groups
    most_for_factors = COMPARISON.most_wave_factors // (shape.n_factors or 1)
    most_waves = min(COMPARISON.most_continuum_waves, most_for_factors)
    if comparison.persons and n_waves > most_waves:
        reason = f"This continuum can be followed over {most_waves} waves; there are {n_waves}"
        raise DataError(_refusal("too_many_waves", reason))


def _check_clusters(fit: Fit, comparison: Comparison, joint: bool) -> None:
    if comparison.free_loadings:
        reason = "free_loadings is for the dimensions of one cluster"
        advice = Advice("Use without() for clusters.")
        raise ValueError(_refusal("needs_one_cluster", reason, advice))
    if comparison.free:
        _check_can_free(fit)
    if joint:
        _check_n_groups(comparison, "joint=True")


def _check_can_free(fit: Fit) -> None:
    if fit.members_are_known:
        reason = "Segments follow the answers as they were given, so no item can be free"
        raise ValueError(_refusal("needs_model", reason, Advice("Free it in their continuum.")))


def _check_n_groups(comparison: Comparison, model: str) -> None:
    """Refuse too many groups for a ``model`` that needs one covariance matrix of them all."""
    most = COMPARISON.most_groups
    if comparison.n_groups > most and not comparison.n_types:
        reason = f"{comparison.n_groups:,} groups are too many for {model}; the limit is {most}"
        advice = Advice("Merge them, or use clusters with {n_types:bare}.")
        raise DataError(_refusal("too_many_groups", reason, advice))


def _check_anchors(fit: Fit, free: tuple[int, ...]) -> None:
    """Refuse to free a nominal item, or all the items of a stated scale."""
    n_latent = len(fit.shape.sizes)  # the nominal items come after these
    if max(free) >= n_latent:
        raise ValueError("A nominal item plays no part in a continuum, so it cannot be freed.")
    if pattern := fit.shape.parameter_table:
        keys = pattern.keys(n_latent)  # (items, scales), 0 where an item is not in a scale
        has_anchor = np.delete(keys, free, axis=0).any(axis=0)
        if not has_anchor.all():
            raise ValueError(
                f"Every item of {pattern.names[has_anchor.argmin()]!r} is free, so the groups "
                "cannot be compared on it. Leave at least one alike."
            )


def unevenly_asked_items(fit: Fit, comparison: Comparison) -> list[Hashable]:
    """Return the names of the items that some groups answered far more often than others.

    Each group that is not small has a share who answered the item, give or take three standard
    errors. The item is named if two of those intervals lie further apart than the policy allows.
    """
    rows = fit.survey.rows("This")
    usable = comparison.usable(rows)
    codes = comparison.groups.codes[usable]
    frequencies = rows.design.frequencies[usable]
    sizes = group_sums(codes, frequencies)
    is_large = sizes >= COMPARISON.small_group
    if is_large.sum() < 2:
        return []
    answered = rows.patterns.codes[rows.places[usable]] >= 0
    n_answers = [group_sums(codes, frequencies * item)[is_large] for item in answered.T]
    shares = np.array(n_answers) / sizes[is_large]  # (items, large groups)
    margins = 3 * 0.5 / np.sqrt(sizes[is_large])  # a share's error is at most 0.5 / sqrt(n)
    gaps = (shares - margins).max(axis=1) - (shares + margins).min(axis=1)
    return [fit.survey.codebook.names[i] for i in np.flatnonzero(gaps > COMPARISON.form_gap)]
