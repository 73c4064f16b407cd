"""The opening or the ending that the questions of a matrix repeat.

Survey tools name each column by its whole question, as in "How often do you...? - Cook" and "How
often do you...? - Clean". Tables are easier to read with that shared *stem* given once, and only
the *rest* of each question beside it.
"""

import re
import textwrap
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from itertools import groupby, takewhile
from typing import NamedTuple

from ordmix._data.answers.policies import WORDING

# Where a stem can end.
_BREAK = re.compile(
    r"\s+[-\u2013\u2014]\s+"  # at a dash between spaces
    r"|(?<=[?:.\u2026])\s+(?![-\u2013\u2014]\s)"  # after ? : . or an ellipsis, if no dash follows
    r"|\s*\[(?=.*\]$)"  # at a bracket that closes at the end
    r"|(?<=[\uff1f\uff1a])"  # after a full-width ? or :
)
# Where an ending can start: after a sentence or a dash, or at a bracket.
_BEFORE_ENDING = re.compile(r"(?<=[?!.:])\s+|\s+[-\u2013\u2014]\s+|\s+(?=[(\[])")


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


def _possible_endings(text: str) -> list[tuple[str, str]]:
    """Return each way to cut a text into a question and an ending, the longest ending first."""
    cuts = [(text[: gap.start()], text[gap.end() :]) for gap in _BEFORE_ENDING.finditer(text)]
    return [
        (start, end) for start, end in cuts if min(len(start), len(end)) >= WORDING.shortest_stem
    ]


def split_shared(texts: Sequence[str]) -> list[tuple[str, str]]:
    """Return each text as all that it shares with others, and the rest.

    That is any stem, and after an ellipsis any ending, such as a hint on the scale. An ending is
    dropped only if each text that has it can still be told from the others.
    """
    splits = split_stems(texts)
    options = [_possible_endings(rest) for _, rest in splits]
    n_with_ending = Counter(ending for cuts in options for _, ending in cuts)
    n_with_start = Counter(start for cuts in options for start, _ in cuts)
    parts = []
    for (stem, rest), cuts in zip(splits, options, strict=True):
        shared = [cut for cut in cuts if n_with_ending[cut[1]] > 1 and n_with_start[cut[0]] == 1]
        if shared:
            question, ending = shared[0]
            parts.append((f"{stem} \u2026 {ending}".strip(), question))
        else:
            parts.append((stem, rest))
    return parts


def name_list(names: Sequence[Hashable], most: int = 10**6, widest: int = 10**6) -> str:
    """List column names for a sentence, with what they share given once: "stem [rest, rest]".

    At most ``most`` names are listed. A stem ends after ``widest`` characters, but the part that
    tells a name from the others stays whole.
    """
    splits = map(_Split._make, split_shared(list(map(str, names))[:most]))
    parts = []
    for stem, group in groupby(splits, lambda split: split.stem):
        rests = ", ".join(split.rest for split in group)
        opening = textwrap.shorten(stem, widest, placeholder="\u2026")
        parts.append(f"{opening} [{rests}]" if stem else rests)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(parts) + more


def telling_texts(questions: Mapping[Hashable, str]) -> list[str]:
    """Return each column's question; or its name, if it has none that tells it from the others."""
    repeats = Counter(questions.values())
    return [text if text and repeats[text] == 1 else str(name) for name, text in questions.items()]
