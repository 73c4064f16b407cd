"""statsmodels' t, F and Wald tests of linear restrictions."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import patsy

from ordmix._arrays import Floats
from ordmix._inference.wald import Wald, combined
from ordmix._options import listing

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults


class Estimated(NamedTuple):
    names: Sequence[str]
    values: Floats
    covariance: Floats
    df: float  # of the design

    def _restricted(self, restriction: Any) -> tuple[Floats, Floats, Floats]:
        """The combinations, their covariance, and the values that they are tested against."""
        try:
            found = patsy.DesignInfo(list(self.names)).linear_constraint(restriction)
        except (patsy.PatsyError, ValueError) as error:
            raise ValueError(
                f"The hypothesis cannot be read ({getattr(error, 'message', error)}). Write it as "
                f'"{self.names[-1]} = 0", or as a matrix with {len(self.names)} columns. The names '
                f"are {listing(self.names, 8)}."
            ) from None
        return *combined(found.coefs, self.values, self.covariance), found.constants[:, 0]

    def t_test(self, restriction: Any) -> "ContrastResults":
        from statsmodels.stats.contrast import ContrastResults

        effects, variance, constants = self._restricted(restriction)
        errors = np.sqrt(np.diag(variance))
        statistics = (effects - constants) / errors
        if self.df == np.inf:
            return ContrastResults(
                effect=effects, statistic=statistics, sd=errors, df_denom=None, distribution="norm"
            )
        return ContrastResults(effect=effects, t=statistics, sd=errors, df_denom=self.df)

    def wald_test(self, restriction: Any, use_f: bool | None) -> "ContrastResults":
        from statsmodels.stats.contrast import ContrastResults

        effects, variance, constants = self._restricted(restriction)
        test = Wald.of(effects - constants, variance, self.df)
        if self.df < np.inf or use_f:
            # SciPy's F needs finite degrees of freedom; with these it is chi-squared to 9 digits.
            return ContrastResults(F=test.f, df_denom=min(test.df_denom, 1e10), df_num=test.df)
        return ContrastResults(
            chi2=test.chi2,
            df_denom=test.df,
            statistic=test.chi2,
            distribution="chi2",
            distargs=(test.df,),
        )
