"""The opening that the questions of a matrix repeat.

Survey tools name each column by its whole question, as in "How often do you...? - Cook" and "How
often do you...? - Clean". Tables are easier to read with that shared *stem* given once, and only
the *rest* of each question beside it.
"""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from itertools import groupby, takewhile
from typing import NamedTuple

from ordmix._data.answers.policies import WORDING
from ordmix._options import shortened

# Where a stem can end.
_BREAK = re.compile(
    r"\s+[-\u2013\u2014]\s+"  # at a dash between spaces
    r"|(?<=[?:.\u2026])\s+(?![-\u2013\u2014]\s)"  # after ? : . or an ellipsis, if no dash follows
    r"|\s*\[(?=.*\]$)"  # at a bracket that closes at the end
    r"|(?<=[\uff1f\uff1a])"  # after a full-width ? or :
)


class _Split(NamedTuple):
    stem: str
    rest: str


def _possible_splits(text: str) -> list[_Split]:
    """Return each way to cut a question into a stem and a rest, the shortest stem first.

    A rest in square brackets, as Google Forms writes it, loses them.
    """
    splits = []
    for gap in _BREAK.finditer(text):
        stem = text[: gap.start()]
        rest = text[gap.end() :]
        if rest.startswith("[") and rest.endswith("]"):
            rest = rest[1:-1]
        elif "[" in gap.group():
            rest = rest[:-1]
        if len(stem) >= WORDING.shortest_stem and rest.strip():
            splits.append(_Split(stem, rest.strip()))
    return splits


def _shared_start(texts: list[list[str]]) -> list[str]:
    """Return the words that all these lists of words open with."""
    agreeing = takewhile(lambda words: len(set(words)) == 1, zip(*texts, strict=False))
    return [words[0] for words in agreeing]


def _template_and_middles(texts: list[list[str]]) -> tuple[str, list[str]]:
    """Return the words that all the texts open and end with, and what each has in between."""
    opening = _shared_start(texts)
    ending = _shared_start([words[len(opening) :][::-1] for words in texts])[::-1]
    middles = [" ".join(words[len(opening) : len(words) - len(ending)]) for words in texts]
    return " ".join([*opening, "\u2026", *ending]), middles


def _with_templates(splits: list[_Split]) -> list[_Split]:
    """Shorten the long rests that differ only in a few words in their middle.

    Such rests are found by their equal openings. The words that they share join their stem, with an
    ellipsis for the middle, if that leaves each with something, and with less than was shared.
    """
    alike: dict[tuple[str, str], list[int]] = {}
    for k, (stem, rest) in enumerate(splits):
        if len(rest) > 2 * WORDING.shared_opening:
            alike.setdefault((stem, rest[: WORDING.shared_opening]), []).append(k)
    splits = splits.copy()
    for (stem, _), members in alike.items():
        template, middles = _template_and_middles([splits[k].rest.split() for k in members])
        if all(middles) and len(template) > max(map(len, middles)):
            for k, middle in zip(members, middles, strict=True):
                splits[k] = _Split(f"{stem} {template}".strip(), middle)
    return splits


def split_stems(texts: Sequence[str]) -> list[tuple[str, str]]:
    """Return each text as the longest stem that it shares with another, or "", and the rest."""
    options = [_possible_splits(" ".join(text.split())) for text in texts]
    n_sharing = Counter(stem for splits in options for stem in {split.stem for split in splits})
    chosen = []
    for text, splits in zip(texts, options, strict=True):
        shared = [split for split in splits if n_sharing[split.stem] > 1]
        chosen.append(shared[-1] if shared else _Split("", text))
    return [(stem, rest) for stem, rest in _with_templates(chosen)]


def name_list(names: Sequence[Hashable], most: int = 10**6, widest: int = 10**6) -> str:
    """List column names for a sentence, with a shared stem given once: "stem [rest, rest]".

    At most ``most`` names are listed, and each part is cut to ``widest`` characters.
    """
    splits = map(_Split._make, split_stems(list(map(str, names))[:most]))
    parts = []
    for stem, group in groupby(splits, lambda split: split.stem):
        rests = ", ".join(shortened(split.rest, widest) for split in group)
        parts.append(f"{shortened(stem, widest)} [{rests}]" if stem else rests)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(parts) + more


def telling_texts(questions: Mapping[Hashable, str]) -> list[str]:
    """Return each column's question; or its name, if it has none that tells it from the others."""
    repeats = Counter(questions.values())
    return [text if text and repeats[text] == 1 else str(name) for name, text in questions.items()]
