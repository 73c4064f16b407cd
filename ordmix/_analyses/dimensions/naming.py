"""A name for a dimension, from the stem that its items share."""

import re
from collections import Counter
from collections.abc import Sequence

from ordmix._analyses.common.labels import wordings
from ordmix._analyses.common.phrases import quoted
from ordmix._arrays import Ints
from ordmix._data.survey.codebook import Codebook

_MOST = 0.75
_PREFIX = re.compile(r"(\D*?[^\W\d_])[\W_]*\d+[a-z]?(?:[\W_]?r(?:ev)?)?$|([^\W\d_]{2,})[_.]", re.I)
_MEANINGLESS = {"q", "v", "x", "i", "it", "item", "var", "question", "col", "column", "frage"}
_MEANINGLESS |= {"pregunta", "preg", "pergunta", "domanda", "dom", "vraag", "pytanie", "soru"}


def _prefix(name: object) -> str:
    """ "anx" of anx3, anx_3r and anx_sleep."""
    found = _PREFIX.match(str(name))
    prefix = (found[1] or found[2]) if found else ""
    return "" if prefix.lower() in _MEANINGLESS else prefix


def _shared(stems: Sequence[str], homes: Ints, k: int) -> str:
    """The stem of most of dimension k's items, if most that have it are its own."""
    own = Counter(stem for stem, home in zip(stems, homes, strict=True) if home == k)
    for stem, n_own in own.most_common(1):
        n_placed = sum(x == stem and home >= 0 for x, home in zip(stems, homes, strict=True))
        if n_own > 1 and n_own >= _MOST * max(own.total(), n_placed):
            return stem
    return ""


def stem_names(codebook: Codebook, homes: Ints, n_dims: int) -> list[str]:
    """From the questions' opening, or else the columns' names. Empty where there is none."""
    words = wordings(codebook)
    openings = [words[item.name].stem for item in codebook.latent]
    prefixes = [_prefix(item.name) for item in codebook.latent]
    if len(set(prefixes)) == len(prefixes[0]) == 1:  # a letter that only numbers the questions
        prefixes = [""] * len(prefixes)
    return [
        quoted(opening) if (opening := _shared(openings, homes, k)) else _shared(prefixes, homes, k)
        for k in range(n_dims)
    ]
