"""The opening that the questions of a matrix repeat."""

import re
from collections import Counter
from collections.abc import Sequence

_BREAK = re.compile(
    r"\s+[-\u2013\u2014]\s+|(?<=[?:.\u2026])\s+(?![-\u2013\u2014]\s)|\s*\[(?=.*\]$)|(?<=[\uff1f\uff1a])"
)
_SHORTEST_STEM = 12


def _splits(text: str) -> list[tuple[str, str]]:
    found = []
    for gap in _BREAK.finditer(text):
        stem, rest = text[: gap.start()], text[gap.end() :]
        if rest.startswith("[") and rest.endswith("]"):
            rest = rest[1:-1]
        elif "[" in gap[0]:
            rest = rest[:-1]
        if len(stem) >= _SHORTEST_STEM and rest.strip():
            found.append((stem, rest.strip()))
    return found


def split_stems(texts: Sequence[str]) -> list[tuple[str, str]]:
    """Each text as the longest stem that it shares with another, or "", and the rest."""
    options = [_splits(" ".join(text.split())) for text in texts]
    counts = Counter(stem for splits in options for stem in dict(splits))
    return [
        next((split for split in reversed(splits) if counts[split[0]] > 1), ("", text))
        for text, splits in zip(texts, options, strict=True)
    ]
