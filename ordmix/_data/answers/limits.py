"""The sizes past which input is refused, before anything large is allocated.

An item is a question: one column of the answers. IPF is iterative proportional fitting, by which
the paper classifies respondents. It works on the full table of all the items' categories.
"""

from collections.abc import Iterable

from ordmix._messages import Advice, Message
from ordmix._options import check_whole
from ordmix.exceptions import DataError

MAX_ITEMS = 500
MAX_FREE_ITEMS = 150  # with a free covariance, whose parameters grow as the square of the items
MAX_CATEGORIES = 50  # of one item
MAX_CLUSTERS = 30
MAX_CELLS = 10_000_000  # of a table of all the items
MOST_SEGMENTS = 20
AUTO_IPF_CELLS = 100_000  # the largest table for which IPF is the default way to classify
_SIZE_BOUNDS = {"n_clusters": (1, MAX_CLUSTERS), "n_dims": (1, 1000), "n_factors": (0, 1000)}


def check_size(n_clusters: int, n_dims: int | None) -> tuple[int, int | None]:
    """Return a model's numbers of clusters and of dimensions, after checking them."""
    n_clusters = check_whole("n_clusters", n_clusters, 1, MAX_CLUSTERS)
    return n_clusters, None if n_dims is None else check_whole("n_dims", n_dims, 1)


def whole_numbers(option: int | Iterable[int], name: str) -> list[int]:
    """Return the distinct sizes that the option called ``name`` asks to try, in rising order."""
    least, most = _SIZE_BOUNDS[name]
    values = option if isinstance(option, Iterable) else [option]
    checked = {check_whole(name, value, least, most) for value in values}
    if not checked:
        raise ValueError(f"{name} is empty. Give the numbers to try, as in {name}=[1, 2].")
    return sorted(checked)


def check_n_items(n_items: int, fewest: int = 2) -> None:
    if n_items < fewest:
        raise DataError(
            f"The model needs at least 2 items, a column each; the data have {n_items}."
        )
    if n_items > MAX_ITEMS:
        raise DataError(
            f"The data have {n_items:,} items; the limit is {MAX_ITEMS}. Choose the columns to use."
        )


def check_free_items(n_items: int) -> None:
    """Refuse more items than a model can fit with a free covariance for every pair of them."""
    if n_items > MAX_FREE_ITEMS:
        raise DataError(
            Message(
                "too_many_free_items",
                "The data have {n_items:,} items; the limit is {limit} for a free covariance.",
                Advice(
                    "Use {n_factors} or {covariance}, or fewer items.",
                    n_factors=5,
                    covariance="diagonal",
                ),
                n_items=n_items,
                limit=MAX_FREE_ITEMS,
            )
        )


def check_ipf_cells(n_cells: int) -> None:
    """Refuse a table of all the items that is too large for IPF."""
    if n_cells > MAX_CELLS:
        size = f"{n_cells:,}" if n_cells < 10**15 else f"about 10^{len(str(n_cells)) - 1}"
        raise DataError(
            f"The IPF table would have {size} cells; the limit is {MAX_CELLS:,}. "
            'Use method="ep", which serves any size.'
        )


def check_n_respondents(n_rows: int, counts: object) -> None:
    """Refuse data without rows, or with a single row that has no ``counts`` to multiply it."""
    if not n_rows:
        raise DataError("The data have no rows.")
    if n_rows == 1 and counts is None:
        raise DataError("Only 1 respondent is in the data, so there is nothing to cluster.")
