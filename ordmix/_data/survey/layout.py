"""Rows gathered into the independent units of a second-step model.

The first step fits the clusters to all the rows. A second step, such as a regression of membership
or a model of transitions, may use only some of them, and may have larger *units*: a person with a
row for each wave, or a group with a row for each respondent. Its standard errors add the scores of
both steps within each unit, so the rows that it does not use are units too, of the first step
alone.

A PSU is a primary sampling unit. A row's weight is its frequency times its sampling weight.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ordmix._arrays import Bools, Floats, Ints, group_sums
from ordmix._data.survey.design import Design, Units


class Layout(NamedTuple):
    """Which unit each row belongs to. The second-step model's own units are numbered first."""

    rows: Ints  # the rows that the model uses
    owners: Ints  # the unit of each of those
    inner: Floats  # how much each of those counts within its unit
    weights: Floats  # of the model's units
    design: Design  # of all the units, as if each were one row
    members: sparse.csr_array  # (all units, all rows) a row's weight in the fit over its unit's

    @classmethod
    def of(
        cls, design: Design, known: Bools, labels: Ints | None = None, *, pooled: bool = False
    ) -> "Layout":
        """Gather the rows of ``design`` into units. The model uses the ``known`` rows of the fit.

        Without ``labels``, each row is a unit. Rows with the same label are one person's waves,
        which count alike within the person. If ``pooled``, they are instead a group's respondents,
        who count by their weights relative to the group's.
        """
        weights = design.row_weights()
        is_used = known & (weights > 0)
        used_rows = np.flatnonzero(is_used)
        all_rows = np.arange(len(known))
        if labels is None:
            labels = all_rows
        # Each unused row gets a label of its own, above all the others.
        labels = np.where(is_used, labels, labels.max() + 1 + all_rows)
        _, first_rows, unit_of_row = np.unique(labels, return_index=True, return_inverse=True)
        owners = unit_of_row[used_rows]
        n_units = owners.max() + 1

        unit_design = _design_of_units(design, first_rows, used_rows, owners)
        if pooled:
            unit_design = _design_of_groups(unit_design, n_units)
        unit_weights = unit_design.row_weights()
        relative_weights = weights / np.where(unit_weights > 0, unit_weights, 1.0)[unit_of_row]
        members = sparse.csr_array((relative_weights, (unit_of_row, all_rows)))
        inner = relative_weights[used_rows] if pooled else np.ones(len(used_rows))
        return cls(used_rows, owners, inner, unit_weights[:n_units], unit_design, members)

    @property
    def row_weights(self) -> Floats:
        """The weight, in the second step, of each row that it uses."""
        return self.inner * self.weights[self.owners]

    def totals(self) -> sparse.csr_array:
        """Return the matrix that adds up the model's rows by unit, (its units, its rows)."""
        return sparse.csr_array((self.inner, (self.owners, np.arange(len(self.rows)))))

    def units(self) -> Units:
        """Return the sampling units, for the variance of scores that are given by unit."""
        n_units = self.members.shape[0]
        return self.design.units(np.arange(n_units), n_units)


def _design_of_units(design: Design, first_rows: Ints, used_rows: Ints, owners: Ints) -> Design:
    """Return the design with a row for each unit: its first row, with the mean sampling weight.

    ``owners`` are the units of the ``used_rows``.
    """
    unit_design = design.take(first_rows)
    if unit_design.weights is not None:
        total_weights = group_sums(owners, design.row_weights()[used_rows])
        total_frequencies = group_sums(owners, design.frequencies[used_rows])
        unit_design.weights[: len(total_weights)] = total_weights / total_frequencies
    if design.psu is not None and (design.psu[first_rows][owners] != design.psu[used_rows]).any():
        # Some unit spans several PSUs, so the units take over as what is independent.
        return unit_design._replace(psu=None, strata=None)
    return unit_design


def _design_of_groups(unit_design: Design, n_groups: int) -> Design:
    """Return the design in which each of the first ``n_groups`` units counts once.

    Without PSUs, each unit with a weight becomes one, since a group is a cluster of respondents.
    """
    frequencies = unit_design.frequencies.copy()
    frequencies[:n_groups] = 1.0
    unit_design = unit_design._replace(frequencies=frequencies)
    if unit_design.psu is not None:
        return unit_design
    has_weight = unit_design.row_weights() > 0
    psu = np.full(len(frequencies), -1)
    psu[has_weight] = np.arange(has_weight.sum())
    return Design(frequencies, unit_design.weights, psu)
