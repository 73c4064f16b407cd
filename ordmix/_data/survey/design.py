"""The sampling design: which respondents are independent, and how much each one counts.

A row of the data has a *frequency*, the number of respondents that it stands for, and may have a
sampling weight, a primary sampling unit (PSU) and a stratum. Or the survey gives R sets of
replicate weights in place of the PSUs and strata.

Standard errors need the variance of a weighted total of scores. The *units* are the independent
terms of that total: the PSUs if there are any, and otherwise the respondents. Rows with the same
score, such as those with the same pattern of answers, share a *column*, so that each score is
computed once. `Units.members` says how much of each column each unit holds.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ordmix._arrays import Floats, Ints, blocks, group_sums
from ordmix._data.survey.policies import INPUT
from ordmix._parallel import stop_if_interrupted

_RANK_TOLERANCE = 1e-5  # published replicate weights are rounded


class Units(NamedTuple):
    """The independent units of a sample. Identical ones are listed once."""

    members: sparse.csr_array  # (units, columns) the weight that a unit gives each column
    repeats: Floats  # (units,) how many such units there are; of a replicate, its multiplier
    strata: Ints | None  # (units,) from 0; None without strata or PSUs

    def variance(self, scores: Callable[[Ints], Floats], width: int, work: int = 0) -> Floats:
        """Return the design-based variance of the weighted total of the scores, (width, width).

        With t_u the total score of unit u and r_u its repeats, it is sum_u r_u t_u t_u' if there
        are no strata. That is not centred, since scores sum to 0 at an optimum. With strata it is
        the usual estimator for units drawn with replacement. If stratum h has n_h units whose
        totals add up to s_h,

            V = sum_h [n_h / (n_h - 1) sum_{u in h} r_u t_u t_u' - s_h s_h' / (n_h - 1)]

        ``scores(columns)`` returns (columns, width). It is called on blocks, to bound the memory;
        ``work`` is how many more values it holds for each column as it runs.
        """
        strata = self.strata
        multipliers = self.repeats
        if strata is not None:
            stratum_sizes = group_sums(strata, self.repeats)
            stratum_totals = np.zeros((len(stratum_sizes), width))
            multipliers = self.repeats * (stratum_sizes / (stratum_sizes - 1))[strata]
        variance = np.zeros((width, width))
        for units in blocks(len(multipliers), width + work):
            totals = self._totals(units, scores, width, work)
            if strata is not None:
                np.add.at(stratum_totals, strata[units], totals * self.repeats[units, None])
            totals *= np.sqrt(multipliers[units, None])
            variance += totals.T @ totals
        if strata is not None:
            variance -= (stratum_totals.T / (stratum_sizes - 1)) @ stratum_totals
        return variance

    def _totals(
        self, units: slice, scores: Callable[[Ints], Floats], width: int, work: int
    ) -> Floats:
        """Return ``members[units] @ scores``: each unit's total score, (units, width)."""
        stop_if_interrupted()
        starts = self.members.indptr[units.start : units.stop + 1]
        if (np.diff(starts) == 1).all():  # each unit holds one column, so nothing needs adding
            entries = slice(starts[0], starts[-1])
            return scores(self.members.indices[entries]) * self.members.data[entries, None]
        members = self.members[units]
        columns = np.unique(members.indices)
        totals = np.zeros((members.shape[0], width))
        for part in blocks(len(columns), width + work):
            totals += members[:, columns[part]] @ scores(columns[part])
        return totals

    def resampled(self, rng: np.random.Generator) -> Floats:
        """Return the columns' weights in one bootstrap sample of the units.

        Without strata, n of the n units are drawn with replacement. With them it is the rescaled
        bootstrap of Rao and Wu (1988): n_h - 1 of each stratum's n_h units are drawn, and their
        weights are multiplied by n_h / (n_h - 1).
        """
        if self.strata is None:
            n_units = self.repeats.sum()
            return rng.multinomial(round(n_units), self.repeats / n_units) @ self.members
        multipliers = np.zeros(len(self.repeats))
        by_stratum = np.argsort(self.strata, kind="stable")
        stratum_ends = np.cumsum(np.bincount(self.strata))
        for units in np.split(by_stratum, stratum_ends[:-1]):
            n_units = self.repeats[units].sum()
            n_drawn = max(round(n_units) - 1, 1)
            times_drawn = rng.multinomial(n_drawn, self.repeats[units] / n_units)
            multipliers[units] = times_drawn * n_units / n_drawn
        return multipliers @ self.members

    def folds(self, n_folds: int, rng: np.random.Generator) -> Ints:
        """Deal the units at random into equal folds; return each one's copies, (folds, units)."""
        undealt = np.rint(self.repeats).astype(np.int64)
        folds = []
        for n_folds_left in range(n_folds, 0, -1):
            fold = rng.multivariate_hypergeometric(undealt, int(undealt.sum()) // n_folds_left)
            folds.append(fold)
            undealt = undealt - fold
        return np.array(folds)


class Design(NamedTuple):
    """How each row of the data was sampled. Rows outside the fit have frequency 0."""

    frequencies: Floats
    weights: Floats | None = None  # sampling weights, scaled to a mean of 1
    psu: Ints | None = None  # from 0, distinct across strata; -1 where the row stands for nobody
    strata: Ints | None = None
    sampled: Floats | None = None  # the frequencies, rows outside the fit included
    replicates: Floats | None = None  # (R, rows) replicate weights, on the scale of ``weights``
    multipliers: Floats | None = None  # (R,) of each replicate's squared deviation

    @property
    def simple(self) -> bool:
        """Whether it is a simple random sample."""
        return self.weights is None and self.psu is None and self.strata is None

    def row_weights(self) -> Floats:
        """Return each row's weight in the fit: its frequency times its sampling weight."""
        return self.frequencies if self.weights is None else self.frequencies * self.weights

    def take(self, rows: Ints) -> "Design":
        """Return the design of some of the rows, in arrays of its own."""

        def taken(values: Any) -> Any:
            return None if values is None else values[..., rows]

        return Design(
            frequencies=taken(self.frequencies),
            weights=taken(self.weights),
            psu=taken(self.psu),
            strata=taken(self.strata),
            sampled=taken(self.sampled),
            replicates=taken(self.replicates),
            multipliers=self.multipliers,
        )

    def counting(self, frequencies: Floats) -> "Design":
        """Return the design with fewer respondents in the fit. Their weights keep a mean of 1."""
        design = self._replace(frequencies=frequencies)
        if self.weights is None:
            return design
        scale = design.frequencies.sum() / design.row_weights().sum()
        replicates = None if self.replicates is None else scale * self.replicates
        return design._replace(weights=scale * self.weights, replicates=replicates)

    def units(self, columns: Ints, n_columns: int) -> Units:
        """Return the units, for scores that depend on a row only through ``columns[row]``."""
        if self.replicates is not None:
            return self._replicates_as_units(columns, n_columns)
        if self.psu is not None:
            return self._psus_as_units(columns, n_columns)
        if self.simple:
            return self._identical_respondents_as_units(columns, n_columns)
        return self._rows_as_units(columns, n_columns)

    def _replicates_as_units(self, columns: Ints, n_columns: int) -> Units:
        """Return a unit for each replicate, which holds its weights less the full sample's.

        Its total score is then the deviation T_r - T of the replicate's total from the sample's,
        so `Units.variance` gives the replicate variance, sum_r multiplier_r (T_r - T)(T_r - T)'.
        """
        assert self.replicates is not None
        assert self.multipliers is not None
        replicates = self.replicates * self.frequencies
        # Each is scaled to the sample's total, which makes a mean's deviation exact.
        scales = self.frequencies.sum() / replicates.sum(axis=1, keepdims=True)
        deviations = replicates * scales - self.row_weights()
        row_to_column = _one_entry_a_row(np.ones(len(columns)), columns, n_columns)
        return Units(sparse.csr_array(deviations @ row_to_column), self.multipliers, None)

    def _psus_as_units(self, columns: Ints, n_columns: int) -> Units:
        """Return a unit for each PSU, which holds its rows' weights. By default, in one stratum."""
        assert self.psu is not None
        rows = np.flatnonzero(self.psu >= 0)
        psu = self.psu[rows]
        n_units = psu.max() + 1
        weights = self.row_weights()[rows]
        members = sparse.csr_array((weights, (psu, columns[rows])), (n_units, n_columns))
        members.eliminate_zeros()
        strata = np.zeros(n_units, np.intp)
        if self.strata is not None:
            strata[psu] = self.strata[rows]
        return Units(members, np.ones(n_units), strata)

    def _identical_respondents_as_units(self, columns: Ints, n_columns: int) -> Units:
        """Return a unit for each column, repeated for all its respondents, who weigh alike."""
        n_respondents = group_sums(columns, self.frequencies, n_columns)
        used = np.flatnonzero(n_respondents)
        members = _one_entry_a_row(np.ones(len(used)), used, n_columns)
        return Units(members, n_respondents[used], None)

    def _rows_as_units(self, columns: Ints, n_columns: int) -> Units:
        """Return a unit for each row, with its sampling weight, repeated by its frequency."""
        weights = np.ones(len(columns)) if self.weights is None else self.weights
        # A row outside the fit adds no score, but it was sampled, so its stratum still counts it.
        weights = weights * (self.frequencies > 0)
        repeats = self.frequencies if self.sampled is None else self.sampled
        # Sorted, so that a resample does not depend on the order of the rows.
        rows = np.lexsort((repeats, weights, columns))
        rows = rows[repeats[rows] > 0]
        members = _one_entry_a_row(weights[rows], columns[rows], n_columns)
        strata = None if self.strata is None else self.strata[rows]
        return Units(members, repeats[rows], strata)

    def fold_weights(
        self, columns: Ints, n_columns: int, n_folds: int, n_splits: int, rng: np.random.Generator
    ) -> Floats:
        """Return the columns' weights in repeated cross-validation, (splits, folds, columns).

        Each split deals the units at random into equal folds, whatever their strata. PSUs stay
        whole, if there are enough of them; otherwise respondents are dealt.
        """
        enough_psus = (
            self.psu is not None and self.degrees_of_freedom() >= INPUT.df_per_fold * n_folds
        )
        design = Design(self.frequencies, self.weights, self.psu if enough_psus else None)
        units = design.units(columns, n_columns)
        # Only whole copies can be dealt, so a frequency of 2.4 becomes three copies of 0.8.
        copies = units._replace(repeats=np.ceil(units.repeats))
        copy_sizes = units.repeats / copies.repeats
        folds = np.vstack([copies.folds(n_folds, rng) for _ in range(n_splits)])
        weights = (folds * copy_sizes) @ units.members
        return weights.reshape(n_splits, n_folds, n_columns)

    def degrees_of_freedom(self) -> float:
        """Return the design's degrees of freedom, for t and F tests.

        They are the units less the strata, of those with a row in the fit, or the rank of the
        replicate weights less 1, as in R's survey package. A simple sample's are infinite.
        """
        in_fit = self.row_weights() > 0
        if self.replicates is not None:
            rank = np.linalg.matrix_rank(self.replicates[:, in_fit], rtol=_RANK_TOLERANCE)
            return float(rank - 1)
        if self.simple:
            return np.inf
        n_units = self.frequencies.sum() if self.psu is None else len(np.unique(self.psu[in_fit]))
        n_strata = 1 if self.strata is None else len(np.unique(self.strata[in_fit]))
        return float(n_units - n_strata)

    def effective_share(self) -> float:
        """Return Kish's effective sample size, (sum w)^2 / sum w^2, over the real one, n.

        The weights w sum to n, so this is n / sum w^2.
        """
        if self.weights is None:
            return 1.0
        return float(self.frequencies.sum() / (self.row_weights() @ self.weights))


def _one_entry_a_row(values: Floats, columns: Ints, n_columns: int) -> sparse.csr_array:
    """Return the matrix whose row k has ``values[k]`` in column ``columns[k]``, and else zeros."""
    starts = np.arange(len(columns) + 1)
    return sparse.csr_array((values, columns, starts), (len(columns), n_columns))
