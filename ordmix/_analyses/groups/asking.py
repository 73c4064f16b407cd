"""From the user's columns to a checked comparison, and what its reader should know of the rows."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ordmix._analyses.groups.comparison import Comparison, Terms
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
from ordmix._options import check_whole, listing, plural
from ordmix.exceptions import DataError

MOST_GROUPS, MOST_TESTED = 300, 100
_MOST_ABREAST, _MOST_CONTINUUM_WAVES, _SMALL_GROUP = 60, 12, 20
_NEIGHBOURING, _OTHER_FORM = 0.2, 0.3  # shares of the steps, and of those who answer an item
_ROUNDS = "If these are dates of interviews, give the number of the round as the wave."


def group_comparison(
    survey: Survey,
    labels: Any,
    n_types: Any = None,
    data: Any = None,
    free: Any = None,
    free_loadings: Any = None,
) -> Comparison:
    rows, names = survey.rows("groups()"), survey.codebook.names
    data = survey.of_people(data, [labels] if is_name(labels) else [])
    groups = grouping(rows, survey.of_people(labels), "labels", data)
    loaded = set(map(names.index, named_columns(free_loadings, names, "free_loadings")))
    # With a loading of its own, an item could keep its level at only one point of the trait.
    items = tuple(sorted(loaded.union(map(names.index, named_columns(free, names, "free")))))
    if items and (n_types is not None or len(groups.labels) > MOST_TESTED):
        raise ValueError(f"free= is for {MOST_TESTED} groups at most, and not for n_types.")
    if items and len(names) - len(items) < 2:
        raise ValueError("At least 2 items must be alike in all groups, to compare them on.")
    if n_types is None:
        return Comparison(groups, free=items, free_loadings=tuple(sorted(loaded)))
    return Comparison(
        groups, n_types=check_whole("n_types", n_types, 1, min(len(groups.labels), 30))
    )


def _terms(survey: Survey, given: Any, data: Any) -> Terms | None:
    if (given := as_pandas(given)) is None:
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
    covariates, matrix = Predictors.of(formula, frame, survey)
    assert matrix is not None
    kept = [k for k, term in enumerate(covariates.terms) if term != "Intercept"]
    return Terms([covariates.terms[k] for k in kept], matrix[:, kept], covariates) if kept else None


def _scattered(rows: Rows, persons: Grouping, waves: Grouping) -> str:
    """A sentence, if hardly anyone is seen in two neighbouring waves."""
    gaps = wave_gaps(rows, persons, waves)
    if (gaps == 1).mean() >= _NEIGHBOURING:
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
    rows = survey.rows("transitions()")
    waves, persons = grouping(rows, wave, "wave", data), grouping(rows, person, "person", data)
    check_panel(rows, persons, waves)
    if not constant and (scattered := _scattered(rows, persons, waves)):
        raise DataError(
            f"{scattered} So the moves between neighbouring waves are unknown. {_ROUNDS}"
        )
    if not isinstance(covariates, Mapping):
        first = moves = _terms(survey, covariates, data)
    elif set(covariates) <= {"first", "moves"}:
        first, moves = (_terms(survey, covariates.get(part), data) for part in ("first", "moves"))
    else:
        raise DataError('A dict of covariates has the keys "first" and "moves".')
    return Comparison(waves, persons, None, bool(constant), first, moves, repeated=bool(repeated))


def _check_anchors(fit: Fit, free: tuple[int, ...]) -> None:
    if max(free) >= len(fit.shape.sizes):
        raise ValueError("A nominal item plays no part in a continuum, so it cannot be freed.")
    if pattern := fit.shape.pattern:
        tied = np.delete(pattern.keys(len(fit.shape.sizes)), free, axis=0).any(axis=0)
        if not tied.all():
            raise ValueError(
                f"Every item of {pattern.names[tied.argmin()]!r} is free, so the groups cannot be "
                "compared on it. Leave at least one alike."
            )


def check_sizes(fit: Fit, comparison: Comparison, joint: bool) -> None:
    shape, n_groups = fit.shape, len(comparison.groups.labels)
    continuum = shape.n_clusters == 1
    most = min(_MOST_CONTINUUM_WAVES, _MOST_ABREAST // (shape.n_factors or 1))

    def refusal(code: str, reason: str, advice: Advice | None = None) -> Message:
        return Message(code, "{reason}.", advice, reason=reason)

    if continuum and shape.growth:
        reason = "Groups are compared on their shares of growth classes, and this fit has one"
        raise ValueError(refusal("needs_clusters", reason, Advice("Fit each group's own curve.")))
    if continuum and (shape.n_factors == 0 or len(shape.sizes) < 3):
        reason = "One cluster without factors has nothing to compare"
        raise ValueError(refusal("nothing_to_compare", reason, Advice("Give it {n_factors:bare}.")))
    if continuum and (
        comparison.n_types or comparison.constant or comparison.first or comparison.moves
    ):
        reason = "n_types, constant and covariates need clusters, and this fit has one"
        raise ValueError(refusal("needs_clusters", reason))
    if comparison.free_loadings and not continuum:
        reason = "free_loadings is for the dimensions of one cluster"
        raise ValueError(
            refusal("needs_one_cluster", reason, Advice("Use without() for clusters."))
        )
    if fit.members_are_known and comparison.free:
        reason = "Segments follow the answers as they were given, so no item can be free"
        raise ValueError(refusal("needs_model", reason, Advice("Free it in their continuum.")))
    if continuum and comparison.free:
        _check_anchors(fit, comparison.free)
    if n_groups > MOST_GROUPS and not comparison.n_types and (joint or continuum):
        model = "a continuum" if continuum else "joint=True"
        reason = f"{n_groups:,} groups are too many for {model}; the limit is {MOST_GROUPS}"
        advice = Advice("Merge them, or use clusters with {n_types:bare}.")
        raise DataError(refusal("too_many_groups", reason, advice))
    if continuum and comparison.persons and n_groups > most:
        reason = f"This continuum can be followed over {most} waves; there are {n_groups}"
        raise DataError(refusal("too_many_waves", reason))


def items_by_form(fit: Fit, comparison: Comparison) -> list[Hashable]:
    """The items that some groups were asked far more often than others."""
    rows, groups = fit.survey.rows("This"), comparison.groups
    known = comparison.known(rows)
    codes, counts = groups.codes[known], rows.design.frequencies[known]
    sizes, answered = group_sums(codes, counts), rows.patterns.codes[rows.places[known]] >= 0
    if (large := sizes >= _SMALL_GROUP).sum() < 2:
        return []
    shares = np.array([group_sums(codes, counts * x)[large] for x in answered.T]) / sizes[large]
    noise = 1.5 / np.sqrt(sizes[large])  # three standard errors, at most
    apart = (shares - noise).max(axis=1) - (shares + noise).min(axis=1) > _OTHER_FORM
    return [name for name, differs in zip(fit.survey.codebook.names, apart, strict=True) if differs]


def row_notes(fit: Fit, comparison: Comparison, joint: bool) -> tuple[list[str], list[str]]:
    """Those that are warnings too, and the others."""
    rows, groups, persons = fit.survey.rows("This"), comparison.groups, comparison.persons
    counts, known, labelled = (
        rows.design.frequencies,
        comparison.known(rows),
        comparison.labelled(rows),
    )
    serious, others = list[str](), list[str]()
    missing = f"{groups.name!r} or {persons.name!r}" if persons else repr(groups.name)
    for left, why in ((~labelled, f"no value of {missing}"), (labelled & ~known, "no covariates")):
        if n_left := round(counts[left].sum()):
            serious.append(
                Message(
                    "rows_not_compared",
                    "Left out of the comparison: {rows} with {why}.",
                    rows=plural(n_left, "row"),
                    why=why,
                )
            )
    if groups.absent:
        others.append(
            Message(
                "absent_group",
                "No row of {labels} is in the fit, for want of answers or of weight. The other "
                "values of {column!r} are compared.",
                labels=listing(groups.absent, 6),
                column=groups.name,
            )
        )
    if not (joint or fit.members_are_known) and (uneven := items_by_form(fit, comparison)):
        serious.append(
            Message(
                "linked_forms",
                "Who answers {columns} depends on {column!r}. The first of the two steps ignores "
                "that, so the differences come out too small.",
                Advice("Use {joint}.", joint=True),
                columns=listing(uneven, 4),
                column=groups.name,
            )
        )
    if persons and (scattered := _scattered(rows, persons, groups)):
        serious.append(
            Message(
                "scattered_waves",
                "{scattered} The moves are of one such step, not of a round. {remedy}",
                scattered=scattered,
                remedy=_ROUNDS,
            )
        )
    sizes = group_sums(groups.codes[known], counts[known])
    small = [label for label, size in zip(groups.labels, sizes, strict=True) if size < _SMALL_GROUP]
    if small and not comparison.n_types:
        serious.append(
            Message(
                "small_groups",
                "{n_small} of {column!r} had fewer than {least} respondents, and {n_single} only "
                "one: {labels}. Their estimates are rough. Merge them.",
                None if persons else Advice("Or use {n_types:bare}."),
                n_small=plural(len(small), "value"),
                column=groups.name,
                least=_SMALL_GROUP,
                n_single=plural(int((sizes == 1).sum()), "value"),
                labels=listing(small, 6),
            )
        )
    if comparison.n_types and len(sizes) < 10 * comparison.n_types:
        others.append(
            Message(
                "few_groups",
                "With only {n_groups} groups, the types and their errors are rough.",
                n_groups=len(sizes),
            )
        )
    if len(sizes) > MOST_GROUPS and not comparison.n_types:
        others.append(
            Message(
                "own_errors",
                "With so many groups, each one's errors come from its own rows and weights.",
            )
        )
    if persons:
        n_waves = np.bincount(persons.codes[known])
        if n_gaps := int(((n_waves > 0) & (n_waves < len(sizes))).sum()):
            others.append(
                Message(
                    "missed_waves",
                    "{n_gaps:,} of {n_people:,} people miss a wave, and {n_single:,} have only "
                    "one. All their answers are used, which is right if missing a wave depends "
                    "only on those.",
                    n_gaps=n_gaps,
                    n_people=np.count_nonzero(n_waves),
                    n_single=(n_waves == 1).sum(),
                )
            )
        weights = pd.Series(rows.design.row_weights()[known]).groupby(persons.codes[known])
        if (weights.max() > 1.000001 * weights.min()).any():
            others.append(
                Message(
                    "weights_by_wave",
                    "Weights differ between a person's waves, so their mean is used.",
                )
            )
        gaps = [np.isnan(t.matrix[known, 0]) for t in (comparison.first, comparison.moves) if t]
        if n_filled := int(np.any(gaps, axis=0).sum()):
            others.append(
                Message(
                    "carried_covariate",
                    "{rows} took a covariate from the person's other waves.",
                    rows=plural(n_filled, "row"),
                )
            )
    if comparison.ignored:
        names = [fit.survey.codebook.names[i] for i in comparison.ignored]
        others.append(
            Message(
                "ignored_items", "The answers to {columns} are ignored.", columns=listing(names)
            )
        )
    return serious, others


def comparisons_of(survey: Survey, labels: Mapping[str, Any]) -> dict[bool, Comparison]:
    """By whether they are of waves."""
    if ("person" in labels) != ("wave" in labels):
        raise ValueError(
            Message("person_and_wave", "To follow people, give both {person} and {wave}.")
        )
    comparisons = {False: group_comparison(survey, labels["group"])} if "group" in labels else {}
    if "wave" in labels:
        comparisons[True] = wave_comparison(survey, labels["person"], labels["wave"])
    return comparisons
