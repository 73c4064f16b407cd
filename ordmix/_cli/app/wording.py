"""The library's messages, with their advice reworded for the page."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ordmix._cli.advice import USER_ERRORS, describe
from ordmix._messages import Advice, Surface
from ordmix._options import listing
from ordmix.exceptions import OrdmixWarning

_ADVICE = {
    "person": "To follow people, choose the person and the wave under Options.",
    "to_long": "To follow people, press \u201cReshape\u201d.",
    "weights": "If it is the sampling weight, choose it under Options.",
    "levels": "Check the answers' order, and which of them mean no answer.",
    "missing_values": "Tick \u201cno answer\u201d beside each value that is none.",
    "nominal": "If its answers have no order, say so beside them.",
    "continuous": "If it is a measurement, say so beside it.",
    "items": "Tick the questions to use.",
    "exclude": "If so, untick them.",
    "where": "Choose the rows under \u201cMore options\u201d.",
    "psu": "If so, choose the sampling unit under \u201cMore options\u201d.",
    "freq_weights": "If it holds counts, choose it as such under Options.",
    "response_style": "Choose the response style under \u201cMore options\u201d.",
    "segment_by": "Choose what the segments are made of, below the report.",
    "degree": "Choose a simpler curve under \u201cMore options\u201d.",
    "random": "Let less of the curve vary, under \u201cMore options\u201d.",
    "residuals": "Choose a simpler curve under \u201cMore options\u201d.",
    "n_clusters": "Choose another number of clusters.",
    **dict.fromkeys(
        ("encoding", "decimal", "sheet", "header", "sep"),
        "Change \u201cHow to read the file\u201d.",
    ),
}
_NAMES = {
    "levels": "the given order",
    "where": "the choice of rows",
    "missing_values": "no answer",
    "analyze": "an analysis of the questions",
    "n_clusters": "the number of clusters",
    "n_starts": "the number of starts",
}


class _Page(Surface):
    def option(self, name: str, value: Any) -> str:
        return (
            listing(value) if isinstance(value, list) else _NAMES.get(name, name.replace("_", " "))
        )

    def advice(self, advice: Advice) -> str:
        """Return the page's own advice, or none if it has no control for these options."""
        if not advice.options:
            return super().advice(advice)
        offered = [_ADVICE[name] for name in advice.options if name in _ADVICE]
        return " ".join(offered[:2] if "levels" in advice.options else offered[:1])


PAGE = _Page()


def explain(error: BaseException) -> str:
    """Return any error as a sentence, since the page is all that the user sees."""
    if isinstance(error, USER_ERRORS):
        return describe(error, PAGE)
    return f"ordmix met a fault of its own: {error!r}."


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that holds ordmix's warnings, reworded, once the block has ended."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", OrdmixWarning)
        yield texts
    texts += [PAGE(x.message) for x in said if issubclass(x.category, OrdmixWarning)]
