"""What the reader of a comparison of groups or waves should know about its rows.

A row's *frequency* is the number of respondents that it stands for. A comparison in *two steps*
first fits the items to all the rows as one population, and then compares the groups with that fit
held. A *joint* one estimates both at once.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ordmix._analyses.groups.comparison import Comparison
from ordmix._analyses.groups.policies import COMPARISON
from ordmix._analyses.groups.validation import USE_ROUNDS, scattered_waves, unevenly_asked_items
from ordmix._arrays import Floats, group_sums
from ordmix._data.survey.survey import Rows
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import Advice, Message
from ordmix._options import listing, plural

_BEYOND_ROUNDING = 1.000001  # a ratio of two weights


def row_warnings(fit: Fit, comparison: Comparison, joint: bool) -> Iterator[Message]:
    """Yield the notes that are serious enough to be raised as warnings too.

    They are of rows that are left out, groups that had different questionnaires, waves that are
    really dates, and small groups.
    """
    rows = fit.survey.rows("This")
    groups = comparison.groups
    yield from _left_out_rows(rows, comparison)
    in_two_steps = not (joint or fit.members_are_known)
    if in_two_steps and (uneven := unevenly_asked_items(fit, comparison)):
        yield Message(
            "linked_forms",
            "Who answers {columns} depends on {column!r}. The first of the two steps ignores "
            "that, so the differences come out too small.",
            Advice("Use {joint_comparison}."),
            columns=listing(uneven, 4),
            column=groups.name,
        )
    if comparison.persons and (scattered := scattered_waves(rows, comparison.persons, groups)):
        yield Message(
            "scattered_waves",
            "{scattered} The moves are of one such step, not of a round. {remedy}",
            scattered=scattered,
            remedy=USE_ROUNDS,
        )
    if not comparison.n_types:
        yield from _small_groups(rows, comparison)


def row_remarks(fit: Fit, comparison: Comparison) -> Iterator[Message]:
    """Yield the milder notes: of absent, few or many groups, gaps in a panel, and ignored items."""
    groups = comparison.groups
    n_groups = comparison.n_groups
    if groups.absent:
        yield Message(
            "absent_group",
            "No row of {labels} is in the fit, so only the other values of {column!r} are "
            "compared.",
            labels=listing(groups.absent, 6),
            column=groups.name,
        )
    if comparison.n_types and n_groups < COMPARISON.groups_for_each_type * comparison.n_types:
        yield Message(
            "few_groups",
            "With only {n_groups} groups, the types and their errors are rough.",
            n_groups=n_groups,
        )
    if n_groups > COMPARISON.most_groups and not comparison.n_types:
        yield Message(
            "own_errors",
            "With so many groups, each one's errors come from its own rows and weights.",
        )
    if comparison.persons:
        yield from _panel_remarks(fit.survey.rows("This"), comparison)
    if comparison.ignored:
        names = [fit.survey.codebook.names[i] for i in comparison.ignored]
        yield Message(
            "ignored_items", "The answers to {columns} are ignored.", columns=listing(names)
        )


def _group_sizes(rows: Rows, comparison: Comparison) -> Floats:
    usable = comparison.usable(rows)
    return group_sums(comparison.groups.codes[usable], rows.design.frequencies[usable])


def _left_out_rows(rows: Rows, comparison: Comparison) -> Iterator[Message]:
    """Yield the number of rows that have no label, and the number that have no covariates."""
    labelled = comparison.labelled(rows)
    columns = repr(comparison.groups.name)
    if comparison.persons:
        columns += f" or {comparison.persons.name!r}"
    reasons = {
        f"no value of {columns}": ~labelled,
        "no covariates": labelled & ~comparison.usable(rows),
    }
    for why, left_out in reasons.items():
        if n_left_out := round(rows.design.frequencies[left_out].sum()):
            yield Message(
                "rows_not_compared",
                "Left out of the comparison: {rows} with {why}.",
                rows=plural(n_left_out, "row"),
                why=why,
            )


def _small_groups(rows: Rows, comparison: Comparison) -> Iterator[Message]:
    """Yield a note that names the groups or waves with too few respondents, if there are any."""
    groups = comparison.groups
    sizes = _group_sizes(rows, comparison)
    small = [groups.labels[g] for g in np.flatnonzero(sizes < COMPARISON.small_group)]
    n_single = int((sizes == 1).sum())
    if small:
        yield Message(
            "small_groups",
            "{n_small} of {column!r} had fewer than {least} respondents{single}: {labels}. Such "
            "estimates are rough, so merge values where that makes sense.",
            None if comparison.persons else Advice("Or pool them in {groups_in_types}."),
            n_small=plural(len(small), "value"),
            column=groups.name,
            least=COMPARISON.small_group,
            single=f", and {plural(n_single, 'value')} only one" if n_single else "",
            labels=listing(small, 6),
        )


def _panel_remarks(rows: Rows, comparison: Comparison) -> Iterator[Message]:
    """Yield how missed waves, weights that change and gaps in the covariates were handled."""
    assert comparison.persons
    usable = comparison.usable(rows)
    people = comparison.persons.codes[usable]

    n_waves_seen = np.bincount(people)
    misses_a_wave = (n_waves_seen > 0) & (n_waves_seen < comparison.n_groups)
    if misses_a_wave.any():
        yield Message(
            "missed_waves",
            "{n_gaps:,} of {n_people:,} people miss a wave, and {n_single:,} have only "
            "one. All their answers are used, which is right if missing a wave depends "
            "only on those.",
            n_gaps=int(misses_a_wave.sum()),
            n_people=np.count_nonzero(n_waves_seen),
            n_single=(n_waves_seen == 1).sum(),
        )

    weights = pd.Series(rows.design.row_weights()[usable]).groupby(people)
    if (weights.max() > _BEYOND_ROUNDING * weights.min()).any():
        yield Message(
            "weights_by_wave", "Weights differ between a person's waves, so their mean is used."
        )

    covariates = filter(None, (comparison.first, comparison.moves))
    gaps = [np.isnan(terms.matrix[usable, 0]) for terms in covariates]
    if n_filled := int(np.any(gaps, axis=0).sum()):
        yield Message(
            "carried_covariate",
            "{rows} took a covariate from the person's other waves.",
            rows=plural(n_filled, "row"),
        )
