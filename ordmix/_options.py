"""Checks of the user's options, and small phrases for messages.

A check raises a ValueError that names the option, what it must be, and what was given.
"""

import csv
import io
import math
import numbers
import secrets
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from statistics import NormalDist
from typing import Any

from ordmix._messages import Message

_LEAST_SIMILARITY = 0.75  # by difflib's ratio, for a name to be suggested; a convention


def _refusal(name: str, allowed: str, given: Any) -> Message:
    """Return the message for a bad option. The shell and the app fill in their own name for it."""
    option = f"{{{name}:bare}}" if name.isidentifier() else name
    return Message(
        "bad_option", option + " must be {allowed}; got {given!r}.", allowed=allowed, given=given
    )


def check_choice(name: str, value: Any, choices: Sequence[Any]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ValueError(_refusal(name, f"one of {listing(choices)}", value))


def check_whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """Return ``value`` as an int, if it is a whole number from ``least`` to ``most``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(_refusal(name, "a whole number", value))
    if not least <= int(value) <= most:
        bounds = f"at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise ValueError(_refusal(name, bounds, int(value)))
    return int(value)


def check_seed(seed: Any) -> int:
    """Return the seed. None draws a fresh one, which the results then record."""
    return secrets.randbits(32) if seed is None else check_whole("seed", seed, 0)


def check_number(name: str, value: Any, *, zero: bool = False, below: float = math.inf) -> float:
    """Return ``value`` as a float, if it is under ``below`` and above 0, or at 0 with ``zero``."""
    is_real = isinstance(value, numbers.Real)
    large_enough = is_real and (value > 0 or (zero and value == 0))
    if large_enough and value < below:
        return float(value)
    if zero:
        bounds = "0 or more"
    elif below == math.inf:
        bounds = "above 0"
    else:
        bounds = f"between 0 and {below:g}"
    raise ValueError(_refusal(name, f"a number {bounds}", value))


def critical_value(alpha: Any, df: float = math.inf) -> float:
    """Return the 1 - alpha / 2 quantile of the normal, or of t with a survey design's ``df``."""
    tail = check_number("alpha", alpha, below=1) / 2
    if df == math.inf:
        return -NormalDist().inv_cdf(tail)
    from scipy.special import stdtrit  # imported late: the command line starts without SciPy

    return -float(stdtrit(df, tail))


def listing(values: Iterable[Any], most: int = 12) -> str:
    """Return the values as Python writes them, cut short if there are many."""
    shown = [repr(value) for value in values]
    text = ", ".join(shown[:most])
    if len(shown) > most:
        text += f" and {len(shown) - most:,} more"
    return text


def shortened(value: Any, most: int = 60) -> Any:
    """Return a long name cut in the middle, to point to a column in a one-line message.

    Summaries, reports and plots never use this: they wrap a question, and keep it whole.
    """
    if not isinstance(value, str) or len(value) <= most:
        return value
    head = value[: most // 2 - 1].rstrip()
    tail = value[-(most // 2) :].lstrip()
    return f"{head}\u2026{tail}"


def plural(n: int, noun: str) -> str:
    return f"{n:,} {noun}" + ("s" if n != 1 else "")


def suggestion(name: Any, known: Iterable[Any]) -> str:
    """Return a sentence that points from a wrong name to the closest known one, or lists them."""
    names = {str(other).lower(): other for other in known}
    close = get_close_matches(str(name).lower(), names, n=1, cutoff=_LEAST_SIMILARITY)
    if close:
        return f"Did you mean {names[close[0]]!r}?"
    return f"There are: {listing(names.values())}."


def join_list(values: Iterable[Any]) -> str:
    """Return the values joined by commas, with quotation marks around any that holds a comma."""
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(values)
    return line.getvalue()
