"""Partial invariance in a factor model: items with their own shift or loadings in each group.

Let c_g be group g's centred contrasts, which average to 0 over the sample. In that group, a free
item's latent mean moves by c_g' b of its standard deviations. If its loadings are free too, they
are multiplied by the ratio 1 + c_g' r. The *coefficients* are each item's r, and then each one's b.

The ``mixture`` has one cluster, and holds the item parameters of the whole sample. A name that
begins with ``by_`` is a gradient of the log-likelihood.
"""

from typing import NamedTuple

import numpy as np

from ordmix._analyses.groups.policies import FITTING
from ordmix._arrays import Floats
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.within import Factored
from ordmix._model.priors.direct import Effects, effect_units, through_units


class FreeItems(NamedTuple):
    """Which items are free, and the maps from their coefficients to each group's parameters."""

    shifts: Effects  # its matrix has a row of centred contrasts for each group
    with_loadings: tuple[int, ...]  # the items whose loadings are free too

    @property
    def n_ratios(self) -> int:
        return len(self.with_loadings) * self.shifts.matrix.shape[1]

    @property
    def size(self) -> int:
        return self.n_ratios + len(self.shifts.items)

    def curvatures(self, group_sizes: Floats) -> Floats:
        """Return roughly the information of each coefficient."""
        n_contrasts = len(group_sizes) - 1
        return FITTING.mean_information * np.tile(group_sizes[1:], self.size // n_contrasts)

    def ratios(self, coefficients: Floats) -> Floats:
        """Return each group's loadings over the whole sample's, (groups, items with loadings)."""
        contrasts = self.shifts.matrix
        return 1 + contrasts @ coefficients[: self.n_ratios].reshape(-1, contrasts.shape[1]).T

    def _shifts_in(self, mixture: Mixture, coefficients: Floats, group: int) -> Floats:
        """Return each item's shift in one group, in standard deviations; 0 if it is not free."""
        return self.shifts.moves(mixture, coefficients[self.n_ratios :])[:, group]

    def in_group(self, mixture: Mixture, coefficients: Floats, group: int) -> Mixture:
        """Return the mixture with the free items' means and loadings as this group has them."""
        within = mixture.within
        assert isinstance(within, Factored)
        loadings = within.loadings.copy()
        ratios = self.ratios(coefficients)[group, :, None]
        loadings[0, list(self.with_loadings), -within.n_shared :] *= ratios
        shifts = effect_units(mixture) * self._shifts_in(mixture, coefficients, group)
        within = within._replace(loadings=loadings)
        return mixture._replace(means=mixture.means + shifts, within=within)

    def pull_back(
        self, mixture: Mixture, coefficients: Floats, group: int, by: Mixture
    ) -> tuple[Mixture, Floats]:
        """Turn a gradient by `in_group` into those by the mixture and by the coefficients.

        This is the chain rule. ``by`` may have a leading axis of rows. Its loadings are changed in
        place.
        """
        assert isinstance(mixture.within, Factored)
        assert isinstance(by.within, Factored)
        contrasts = self.shifts.matrix[group]
        items = list(self.with_loadings)
        by_loadings = by.within.loadings[..., 0, :, -mixture.within.n_shared :]
        by_ratios = np.vecdot(by_loadings, mixture.within.shared)[..., items, None] * contrasts
        by_ratios = by_ratios.reshape(*by_ratios.shape[:-2], self.n_ratios)
        by_loadings[..., items, :] *= self.ratios(coefficients)[group, :, None]

        by_means = by.means[..., 0, :]
        by_shifts = (by_means * effect_units(mixture))[..., list(self.shifts.items)]
        by_shifts = by_shifts * contrasts[list(self.shifts.terms)]
        # A shift's unit is its item's standard deviation, which depends on the mixture.
        by_units = by_means * self._shifts_in(mixture, coefficients, group)
        by_mixture = by.plus(through_units(mixture, by_units))
        return by_mixture, np.concatenate([by_ratios, by_shifts], axis=-1)
