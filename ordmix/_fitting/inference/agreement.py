"""Agreement between two partitions."""

from ordmix._arrays import Floats


def rand_index(first: Floats, second: Floats, both: Floats) -> float:
    """Hubert and Arabie's adjusted index, from the sizes of each one's parts and of their cells."""
    in_first, in_second, in_both = (x @ (x - 1) / 2 for x in (first, second, both))
    if in_both == in_first == in_second:
        return 1.0
    by_chance = in_first * in_second / (both.sum() * (both.sum() - 1) / 2)
    return float((in_both - by_chance) / ((in_first + in_second) / 2 - by_chance))
