"""Partial invariance in a continuum: items with their own shift or loadings in each group."""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.within import Factored
from ordmix._model.priors.direct import Effects, effect_units, through_units


class FreeItems(NamedTuple):
    """The coefficients are those of the loadings' ratios, item by item, and then of the shifts."""

    shifts: Effects  # its matrix has a row of centred contrasts for each group
    loaded: tuple[int, ...]  # the items whose loadings are multiplied by a ratio in each group

    @property
    def n_ratios(self) -> int:
        return len(self.loaded) * self.shifts.matrix.shape[1]

    @property
    def size(self) -> int:
        return self.n_ratios + len(self.shifts.items)

    def curvatures(self, group_sizes: Floats) -> Floats:
        """Return roughly the information of each coefficient."""
        return 0.7 * np.tile(group_sizes[1:], self.size // (len(group_sizes) - 1))

    def ratios(self, coefficients: Floats) -> Floats:
        """Return each group's loadings over those of the whole sample, (groups, loaded items)."""
        contrasts = self.shifts.matrix
        return 1 + contrasts @ coefficients[: self.n_ratios].reshape(-1, contrasts.shape[1]).T

    def moved(self, mixture: Mixture, coefficients: Floats, group: int) -> Mixture:
        """Return the mixture as the group has it."""
        within = mixture.within
        assert isinstance(within, Factored)
        moves = self.shifts.moves(mixture, coefficients[self.n_ratios :])[:, group]
        loadings = within.loadings.copy()
        ratios = self.ratios(coefficients)[group, :, None]
        loadings[0, list(self.loaded), -within.n_shared :] *= ratios
        means = mixture.means + effect_units(mixture) * moves
        return mixture._replace(means=means, within=within._replace(loadings=loadings))

    def pull_back(
        self, mixture: Mixture, coefficients: Floats, group: int, by: Mixture
    ) -> tuple[Mixture, Floats]:
        """Turn a gradient by `moved` into those by the mixture and by the coefficients.

        ``by`` may have a leading axis of rows. Its loadings are changed in place.
        """
        assert isinstance(mixture.within, Factored)
        contrasts, loaded = self.shifts.matrix[group], list(self.loaded)
        by_shared = by.within[0][..., 0, :, -mixture.within.n_shared :]
        by_ratios = np.vecdot(by_shared, mixture.within.shared)[..., loaded, None] * contrasts
        by_ratios = by_ratios.reshape(*by_ratios.shape[:-2], self.n_ratios)
        by_shared[..., loaded, :] *= self.ratios(coefficients)[group, :, None]

        by_means = by.means[..., 0, :]
        by_units = by_means * self.shifts.moves(mixture, coefficients[self.n_ratios :])[:, group]
        by_shifts = (by_means * effect_units(mixture))[..., list(self.shifts.items)]
        by_shifts = by_shifts * contrasts[list(self.shifts.terms)]
        by_coefficients = np.concatenate([by_ratios, by_shifts], axis=-1)
        return by.plus(through_units(mixture, by_units)), by_coefficients
