"""The opening that the questions of a matrix repeat."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from itertools import groupby, takewhile

from ordmix._options import shortened

_BREAK = re.compile(
    r"\s+[-\u2013\u2014]\s+|(?<=[?:.\u2026])\s+(?![-\u2013\u2014]\s)|\s*\[(?=.*\]$)|(?<=[\uff1f\uff1a])"
)
_SHORTEST_STEM, _TWIN_OPENING = 12, 30


def _splits(text: str) -> list[tuple[str, str]]:
    splits = []
    for gap in _BREAK.finditer(text):
        stem, rest = text[: gap.start()], text[gap.end() :]
        if rest.startswith("[") and rest.endswith("]"):
            rest = rest[1:-1]
        elif "[" in gap[0]:
            rest = rest[:-1]
        if len(stem) >= _SHORTEST_STEM and rest.strip():
            splits.append((stem, rest.strip()))
    return splits


def _shared_start(texts: list[list[str]]) -> list[str]:
    places = takewhile(lambda words: len(set(words)) == 1, zip(*texts, strict=False))
    return [words[0] for words in places]


def _around(texts: list[list[str]]) -> tuple[str, list[str]]:
    """The words that all these texts open and end with, and what each has between."""
    opening = _shared_start(texts)
    ending = _shared_start([words[len(opening) :][::-1] for words in texts])[::-1]
    middles = [" ".join(words[len(opening) : len(words) - len(ending)]) for words in texts]
    return " ".join([*opening, "\u2026", *ending]), middles


def split_stems(texts: Sequence[str]) -> list[tuple[str, str]]:
    """Each text as the longest stem that it shares with another, or "", and the rest."""
    options = [_splits(" ".join(text.split())) for text in texts]
    counts = Counter(stem for splits in options for stem in dict(splits))
    by_text = [
        next((split for split in reversed(splits) if counts[split[0]] > 1), ("", text))
        for text, splits in zip(texts, options, strict=True)
    ]
    twins: dict[tuple[str, str], list[int]] = {}
    for k, (stem, rest) in enumerate(by_text):
        if len(rest) > 2 * _TWIN_OPENING:
            twins.setdefault((stem, rest[:_TWIN_OPENING]), []).append(k)
    for (stem, _), places in twins.items():
        frame, middles = _around([by_text[k][1].split() for k in places])
        if all(middles) and len(frame) > max(map(len, middles)):
            for k, middle in zip(places, middles, strict=True):
                by_text[k] = f"{stem} {frame}".strip(), middle
    return by_text


def name_list(names: Sequence[Hashable], most: int = 10**6, widest: int = 10**6) -> str:
    """Column names in a sentence, with a shared stem given once."""
    parts = []
    for stem, group in groupby(split_stems(list(map(str, names))[:most]), lambda split: split[0]):
        rest = ", ".join(shortened(text, widest) for _, text in group)
        parts.append(f"{shortened(stem, widest)} [{rest}]" if stem else rest)
    return ", ".join(parts) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def telling_texts(questions: Mapping[Hashable, str]) -> list[str]:
    """Each column's question; or its name, if it has none that tells it from the others."""
    repeats = Counter(questions.values())
    return [text if text and repeats[text] == 1 else str(name) for name, text in questions.items()]
