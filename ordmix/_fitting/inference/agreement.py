"""Agreement between two partitions."""

from ordmix._arrays import Floats


def _n_pairs(sizes: Floats) -> float:
    """Return the number of pairs of people who share a part, from the parts' sizes."""
    return float(sizes @ (sizes - 1) / 2)


def rand_index(first: Floats, second: Floats, both: Floats) -> float:
    """Return Hubert and Arabie's (1985) adjusted Rand index.

    The arguments are the sizes of each partition's parts, and of the cells of their cross-table.
    With a, b and c pairs of people together in the first, the second and both, out of n pairs,

        index = (c - a b / n) / ((a + b) / 2 - a b / n)
    """
    in_first = _n_pairs(first)
    in_second = _n_pairs(second)
    in_both = _n_pairs(both)
    if in_both == in_first == in_second:
        return 1.0
    by_chance = in_first * in_second / (both.sum() * (both.sum() - 1) / 2)
    return float((in_both - by_chance) / ((in_first + in_second) / 2 - by_chance))
