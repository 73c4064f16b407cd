"""The one sandwich: the variance, over the design's units, of each unit's influence.

Whatever is estimated after a fit solves further equations, stacked on the fit's own. A unit's
influence is then its own term, plus what its rows pass on through the fit's parameters.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse

from ordmix._arrays import Floats, Ints, blocks
from ordmix._data.survey.design import Units
from ordmix._data.survey.survey import Survey


class FirstStep(Protocol):
    """What the sandwich needs of a fit's `Information`."""

    @property
    def survey(self) -> Survey: ...

    @property
    def n_params(self) -> int: ...

    def pattern_scores(self, patterns: Ints) -> Floats: ...

    def with_added(self, information: Floats) -> Floats: ...


def sandwich(
    fit: FirstStep,
    passed_on: Floats | None = None,
    own: Callable[[Ints], Floats] | None = None,
    cases: tuple[Units, sparse.csr_array | None] | None = None,
    work: int = 0,
) -> Floats:
    """Return the covariance of k later estimates; given only ``fit``, its score's variance.

    A *case* is what the later equations sum over, such as a person with several rows. Its influence
    is own(case) + s' ``passed_on``, where s is the sum of its rows' scores in the fit.

    ``passed_on`` is (d, k), and ``own`` gives the own terms of some cases. ``cases`` has the
    sampling units that they make up, and which rows each case has, or None if ``own`` includes the
    fit's scores. ``work`` is how many values ``own`` holds for each case, to size its blocks. The
    counts that the penalty adds to the data vary too, so their information is added.
    """
    rows = fit.survey.rows("The covariance")
    n_params = fit.n_params
    if passed_on is None or own is None or cases is None:
        return fit.with_added(rows.units.variance(fit.pattern_scores, n_params))
    units, members = cases

    def influence(chosen: Ints) -> Floats:
        terms = own(chosen)
        if members is not None:
            their_rows = members[chosen].indices
            owners = members[chosen][:, their_rows].tocsc()  # (cases, those rows)
            for part in blocks(len(their_rows), n_params):
                patterns, of_row = np.unique(rows.places[their_rows[part]], return_inverse=True)
                terms += owners[:, part] @ (fit.pattern_scores(patterns) @ passed_on)[of_row]
        return terms

    added = passed_on.T @ fit.with_added(np.zeros((n_params, n_params))) @ passed_on
    return units.variance(influence, passed_on.shape[1], work) + added
