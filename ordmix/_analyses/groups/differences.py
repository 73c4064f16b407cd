"""Tests that groups or waves have the same shares or means, and contrasts between pairs of them.

The *main* estimates are a table of (group, column), in which a column is a cluster whose share is
compared, or for one cluster a dimension whose mean is. Wald's test of them needs each group's own
variance. Where the groups are too small or too many for that, a score test pools it.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np
import pandas as pd

from ordmix._analyses.common.labels import nested_index
from ordmix._analyses.groups.comparison import Comparison
from ordmix._analyses.groups.estimation import Estimation
from ordmix._analyses.groups.policies import COMPARISON
from ordmix._fitting.inference.estimates import Estimates, Wald, wald_table


def pooled_test(estimation: Estimation) -> pd.DataFrame:
    """Return a table of one row: the score test that all the groups have the same shares."""
    test = estimation.pooled.test(slice(None))
    return wald_table([test], pd.Index(["all"], name="cluster"), np.inf)


def difference_tests(
    estimation: Estimation, table: pd.DataFrame, with_covariance: Callable[[], Estimates]
) -> list[Wald]:
    """Return the test that the groups are alike in all columns, and then one for each column.

    ``table`` has the main estimates. ``with_covariance()`` gives them with their covariance, which
    is costly, and which only Wald's tests need.
    """
    n_columns = len(table.index.unique(1))
    if _wald_holds(estimation, table):
        main = with_covariance()
        return _wald_tests(main, estimation.comparison.n_groups, n_columns, estimation.continuum)
    unasked = estimation.quantities().unasked.get("means")
    selections = [slice(None), *(slice(k, k + 1) for k in range(n_columns))]
    return [estimation.pooled.test(columns, unasked) for columns in selections]


def _wald_holds(estimation: Estimation, table: pd.DataFrame) -> bool:
    """Return whether every group has enough sampling units for Wald's test to keep its level.

    This is a rule of thumb. The smallest group needs more units when there are more groups, more
    dimensions, or a rarer cluster. Waves always get Wald's test, since they share their people.
    """
    if estimation.comparison.persons:
        return True
    n_units = estimation.pooled.n_units
    if estimation.continuum:
        worth_of_a_unit = 1 / len(estimation.to_dimensions)
    else:
        worth_of_a_unit = 2 * estimation.fitted.fit.mixture.shares.min()
    needed = COMPARISON.few_units * np.sqrt(len(n_units) - 1)
    has_enough = n_units.min() * worth_of_a_unit >= needed
    return bool(has_enough and table["estimate"].notna().all())


def _wald_tests(main: Estimates, n_groups: int, n_columns: int, of_means: bool) -> list[Wald]:
    """Return the tests that successive groups differ by 0: in all columns, and then in each."""
    successive = np.diff(np.eye(n_groups), axis=0)
    columns = np.eye(n_columns)
    all_columns = columns if of_means else columns[:-1]  # the last share follows from the rest
    selections = [all_columns, *columns[:, None]]
    return [main.test(np.kron(successive, selection)) for selection in selections]


def check_contrasts(comparison: Comparison) -> None:
    most = COMPARISON.most_contrasted
    if comparison.n_groups > most or comparison.n_types:
        raise ValueError(f"Pairs are compared for {most} groups at most, without types.")


def pair_contrasts(
    main: Estimates,
    comparison: Comparison,
    columns: pd.Index,
    adjust: str | None,
    alpha: float,
) -> pd.DataFrame:
    """Return the difference between each two groups in each column, with its interval and test.

    The pairs of one column are a family, within which the p-values are adjusted by the method
    ``adjust``. The intervals have the level 1 - ``alpha``.
    """
    labels = comparison.groups.labels
    pairs = list(combinations(range(len(labels)), 2))
    rows = [(labels[a], labels[b], column) for a, b in pairs for column in columns]
    index = nested_index(rows, [comparison.noun, "against", columns.name])
    # (pairs, columns, 2): where the two estimates of each difference lie in the main table.
    places = np.array(pairs)[:, None] * len(columns) + np.arange(len(columns))[:, None]
    families = np.arange(len(rows)).reshape(len(pairs), -1).T
    table = main.contrasts(places.reshape(-1, 2), index, families, adjust, alpha)
    if adjust and table["se"].notna().any():
        return table
    return table.drop(columns="adjusted")
