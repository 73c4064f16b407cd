"""Growth curves as a table of parameters: each wave loads on the powers of its time."""

from typing import Any, NamedTuple

import numpy as np

from ordmix._data.survey.survey import Survey
from ordmix._model.parameters.stated.pattern import Entry, Pattern, covariance_entries
from ordmix._options import check_choice, check_whole
from ordmix.exceptions import IdentificationError

FACTORS, CURVES = ("intercept", "slope", "quadratic", "cubic"), ("", "linear", "quadratic", "cubic")
FEWEST_ANSWERS = 20  # for a wave to have a residual variance of its own


class Growth(NamedTuple):
    degree: int
    n_random: int  # of the growth factors, the first so many vary within a cluster
    one_variance: bool = False  # all the waves have the same residual variance

    @classmethod
    def checked(cls, degree: Any, random: Any, residuals: Any) -> "Growth":
        degree = check_whole("degree", degree, 1, len(FACTORS) - 1)
        check_choice("residuals", residuals, ("varying", "equal"))
        if not (isinstance(random, bool | np.bool_) or random in ("intercept", "slope")):
            raise ValueError(f'random must be True, "intercept", "slope" or False; got {random!r}.')
        n_random = {True: degree + 1, "intercept": 1, "slope": 2, False: 0}[random]
        return cls(degree, n_random, residuals == "equal")


def _residual_owners(growth: Growth, survey: Survey) -> list[int]:
    """For each wave, the one whose residual variance it has."""
    panel, item = survey.codebook.panel, survey.codebook.items[0]
    assert panel
    times, counts = np.array(panel.times), survey.tables.counts.sum(axis=(2, 3))
    # A wave has at least as many answers as it has together with any other.
    large = np.flatnonzero(counts.max(axis=1) + counts.diagonal() >= FEWEST_ANSWERS)
    # Yes or no cannot tell a wave's spread from its level, and a variance needs a wave to spare.
    if growth.one_variance or len(item.labels) == 2 or len(large) <= growth.n_random:
        return [0] * len(times)
    return large[np.abs(times[:, None] - times[large]).argmin(axis=1)].tolist()


def growth_pattern(growth: Growth, survey: Survey, varying: bool) -> Pattern:
    panel, items, size = survey.codebook.panel, survey.codebook.items, growth.degree + 1
    assert panel
    if len(items) < (needed := max(size, growth.n_random + 1)):
        fixed = ', or random="intercept"' if len(items) >= size else ""
        raise IdentificationError(
            f"This {CURVES[growth.degree]} curve needs {needed} waves, and there are {len(items)}. "
            f"Use a lower degree{fixed}."
        )
    ordinal, owners, entries = items[0].kind == "ordinal", _residual_owners(growth, survey), []
    for t, (time, owner) in enumerate(zip(panel.times, owners, strict=True)):
        entries += [Entry("loadings", (t, k), float(time) ** k) for k in range(size)]
        label = "unique" if len(set(owners)) == 1 else f"unique[{items[owner].name}]"
        entries.append(
            Entry("residuals", (t,), 1.0 if ordinal and owner == owners[0] else None, label)
        )
        for c, cut in enumerate(items[0].cuts if ordinal else (), 1):
            entries.append(
                Entry("thresholds", (t, c), 0.0 if c == 1 else None, f"threshold[{cut}]")
            )
    entries += [Entry("means", (k,), varies=True) for k in range(size)]
    constant: dict[tuple[int, int], tuple[float | None, str]]
    constant = {(k, k): (0.0, "") for k in range(growth.n_random, size)}
    entries += covariance_entries(size, constant, [], varying)
    points = items[0].expected_points.tolist() if ordinal else []
    return Pattern(FACTORS[:size], tuple(entries), (), (), panel.times, tuple(points))
