"""Rows gathered into the independent units of a further model: themselves, people or groups."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ordmix._arrays import Bools, Floats, Ints, group_sums
from ordmix._data.survey.design import Design, Units


class Layout(NamedTuple):
    """The model's own units come first. Each other row is a unit too, of the first step alone."""

    rows: Ints  # those that the model uses
    owners: Ints  # the unit of each of those
    inner: Floats  # how much each counts within its unit
    weights: Floats  # of the model's units
    design: Design  # of all the units
    members: sparse.csr_array  # (all units, all rows) a row's weight in the fit over its unit's

    @classmethod
    def of(
        cls, design: Design, known: Bools, labels: Ints | None = None, *, pooled: bool = False
    ) -> "Layout":
        """Rows with the same label are one person's, or if ``pooled`` a group's respondents.

        A unit weighs as its rows do on average.
        """
        weights = design.row_weights()
        used, places = known & (weights > 0), np.arange(len(known))
        rows, keys = np.flatnonzero(used), places if labels is None else labels
        _, firsts, units = np.unique(
            np.where(used, keys, keys.max() + 1 + places), return_index=True, return_inverse=True
        )
        owners, of_units = units[rows], design.take(firsts)
        n_units = owners.max() + 1
        if design.weights is not None:
            counts = group_sums(owners, design.frequencies[rows])
            assert of_units.weights is not None
            of_units.weights[:n_units] = group_sums(owners, weights[rows]) / counts
        if design.psu is not None and (design.psu[firsts][owners] != design.psu[rows]).any():
            of_units = of_units._replace(psu=None, strata=None)  # these units are the wider
        if pooled:
            of_units.frequencies[:n_units] = 1.0
            if of_units.psu is None:
                psu = np.where(of_units.row_weights() > 0, np.arange(len(firsts)), -1)
                psu[psu >= 0] = np.arange((psu >= 0).sum())
                of_units = Design(of_units.frequencies, of_units.weights, psu)
        totals = of_units.row_weights()
        relative = weights / np.where(totals > 0, totals, 1.0)[units]
        members = sparse.csr_array((relative, (units, places)))
        inner = relative[rows] if pooled else np.ones(len(rows))
        return cls(rows, owners, inner, totals[:n_units], of_units, members)

    @property
    def row_weights(self) -> Floats:
        return self.inner * self.weights[self.owners]

    def totals(self) -> sparse.csr_array:
        """What adds the model's rows up by its units."""
        return sparse.csr_array((self.inner, (self.owners, np.arange(len(self.rows)))))

    def units(self) -> Units:
        n_units = self.members.shape[0]
        return self.design.units(np.arange(n_units), n_units)
