"""The sampling design: which respondents are independent, and how much each one counts."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ordmix._arrays import Floats, Ints, blocks, group_sums
from ordmix._parallel import stop_if_interrupted


class Units(NamedTuple):
    """The independent units of a sample. Identical ones are listed once."""

    members: sparse.csr_array  # (units, columns) the weight that a unit gives each pattern or row
    repeats: Floats
    strata: Ints | None  # from 0; None when no design was given

    def variance(self, scores: Callable[[Ints], Floats], width: int, work: int = 0) -> Floats:
        """The variance of the weighted sum of ``scores(columns)``, which is (columns, width).

        ``work`` is how many more values ``scores`` holds for each column as it runs.
        """
        repeats, strata = self.repeats, self.strata
        if strata is not None:
            counts = group_sums(strata, repeats)
            sums = np.zeros((len(counts), width))
            repeats = repeats * (counts / (counts - 1))[strata]
        variance = np.zeros((width, width))
        for units in blocks(len(repeats), width + work):
            totals = self._totals(units, scores, width, work)
            if strata is not None:
                np.add.at(sums, strata[units], totals * self.repeats[units, None])
            totals *= np.sqrt(repeats[units, None])
            variance += totals.T @ totals
        if strata is not None:
            variance -= (sums.T / (counts - 1)) @ sums
        return variance

    def _totals(
        self, units: slice, scores: Callable[[Ints], Floats], width: int, work: int
    ) -> Floats:
        stop_if_interrupted()
        starts = self.members.indptr[units.start : units.stop + 1]
        if (np.diff(starts) == 1).all():
            entries = slice(starts[0], starts[-1])
            return scores(self.members.indices[entries]) * self.members.data[entries, None]
        members = self.members[units]
        columns = np.unique(members.indices)
        totals = np.zeros((members.shape[0], width))
        for part in blocks(len(columns), width + work):
            totals += members[:, columns[part]] @ scores(columns[part])
        return totals

    def resampled(self, rng: np.random.Generator) -> Floats:
        """The columns' weights in a bootstrap sample: Rao and Wu's, when there is a design."""
        if self.strata is None:
            total = self.repeats.sum()
            return rng.multinomial(round(total), self.repeats / total) @ self.members
        drawn = np.zeros(len(self.repeats))
        order = np.argsort(self.strata, kind="stable")
        for units in np.split(order, np.cumsum(np.bincount(self.strata))[:-1]):
            total = self.repeats[units].sum()
            n_drawn = max(round(total) - 1, 1)
            drawn[units] = rng.multinomial(n_drawn, self.repeats[units] / total) * total / n_drawn
        return drawn @ self.members

    def folds(self, n_folds: int, rng: np.random.Generator) -> Ints:
        """How many copies of each unit fall in each fold of equal size, (folds, units)."""
        left = np.rint(self.repeats).astype(np.int64)
        folds = []
        for remaining in range(n_folds, 0, -1):
            folds.append(rng.multivariate_hypergeometric(left, int(left.sum()) // remaining))
            left = left - folds[-1]
        return np.array(folds)


class Design(NamedTuple):
    """A value for each input row. Rows outside the fit have frequency 0."""

    frequencies: Floats
    weights: Floats | None = None  # sampling weights, scaled to a mean of 1
    psu: Ints | None = None  # from 0, distinct across strata; -1 where the row stands for nobody
    strata: Ints | None = None
    sampled: Floats | None = None  # the frequencies, rows outside the fit included
    replicates: Floats | None = None  # (R, rows) replicate weights, on the scale of ``weights``
    multipliers: Floats | None = None  # (R,) of each replicate's squared deviation

    @property
    def simple(self) -> bool:
        return self.weights is None and self.psu is None and self.strata is None

    def row_weights(self) -> Floats:
        return self.frequencies if self.weights is None else self.frequencies * self.weights

    def take(self, rows: Ints) -> "Design":
        parts: list[Any] = [None if part is None else part[..., rows] for part in self[:-1]]
        return Design._make([*parts, self.multipliers])

    def counting(self, frequencies: Floats) -> "Design":
        """With fewer respondents in the fit. Their weights keep a mean of 1."""
        design = self._replace(frequencies=frequencies)
        if self.weights is None:
            return design
        scale = design.frequencies.sum() / design.row_weights().sum()
        replicates = None if self.replicates is None else scale * self.replicates
        return design._replace(weights=scale * self.weights, replicates=replicates)

    def units(self, columns: Ints, n_columns: int) -> Units:
        """The units, for scores that depend on a row only through ``columns[row]``."""
        if self.replicates is not None and self.multipliers is not None:
            # Each is scaled to the sample's total, which makes a mean's deviation exact.
            replicates = self.replicates * self.frequencies
            moves = (
                replicates * (self.frequencies.sum() / replicates.sum(axis=1, keepdims=True))
                - self.row_weights()
            )
            by_column = _one_each(np.ones(len(columns)), columns, n_columns)
            return Units(sparse.csr_array(moves @ by_column), self.multipliers, None)
        if self.psu is not None:
            rows = np.flatnonzero(self.psu >= 0)
            psu = self.psu[rows]
            shape = (psu.max() + 1, n_columns)
            members = sparse.csr_array((self.row_weights()[rows], (psu, columns[rows])), shape)
            members.eliminate_zeros()
            strata = np.zeros(shape[0], np.intp)
            if self.strata is not None:
                strata[psu] = self.strata[rows]
            return Units(members, np.ones(shape[0]), strata)
        if self.simple:
            totals = group_sums(columns, self.frequencies, n_columns)
            used = np.flatnonzero(totals)
            return Units(_one_each(np.ones(len(used)), used, n_columns), totals[used], None)
        weights = np.ones(len(columns)) if self.weights is None else self.weights
        # A row outside the fit was still sampled, so it stays in its stratum's count.
        weights = weights * (self.frequencies > 0)
        repeats = self.frequencies if self.sampled is None else self.sampled
        # Sorted, so that a resample does not depend on the order of the rows.
        rows = np.lexsort((repeats, weights, columns))
        rows = rows[repeats[rows] > 0]
        members = _one_each(weights[rows], columns[rows], n_columns)
        return Units(members, repeats[rows], None if self.strata is None else self.strata[rows])

    def fold_weights(
        self, columns: Ints, n_columns: int, n_folds: int, n_splits: int, rng: np.random.Generator
    ) -> Floats:
        """The columns' weights in random folds, (splits, folds, columns).

        Sampling units stay whole, if there are enough of them.
        """
        whole = self.psu is not None and self.degrees_of_freedom() >= 4 * n_folds
        units = Design(self.frequencies, self.weights, self.psu if whole else None).units(
            columns, n_columns
        )
        copies = units._replace(repeats=np.ceil(units.repeats))
        folds = np.vstack([copies.folds(n_folds, rng) for _ in range(n_splits)])
        weights = folds * (units.repeats / copies.repeats) @ units.members
        return weights.reshape(n_splits, n_folds, n_columns)

    def degrees_of_freedom(self) -> float:
        """Units less strata, of those with a row in the fit; infinite for a simple sample."""
        inside = self.row_weights() > 0
        if self.replicates is not None:
            return float(np.linalg.matrix_rank(self.replicates[:, inside], rtol=1e-5) - 1)
        if self.simple:
            return np.inf
        n_units = self.frequencies.sum() if self.psu is None else len(np.unique(self.psu[inside]))
        return float(n_units - (1 if self.strata is None else len(np.unique(self.strata[inside]))))

    def effective_share(self) -> float:
        """Kish's effective sample size over the real one."""
        return (
            1.0
            if self.weights is None
            else float(self.frequencies.sum() / (self.row_weights() @ self.weights))
        )


def _one_each(weights: Floats, columns: Ints, n_columns: int) -> sparse.csr_array:
    starts = np.arange(len(columns) + 1)
    return sparse.csr_array((weights, columns, starts), (len(columns), n_columns))
