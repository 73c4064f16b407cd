"""A name for a dimension, from the stem that its items share.

A *stem* is the opening words that several questions have in common, or the prefix of their columns'
names. ``homes`` gives the dimension to which each item belongs, or -1 for none.
"""

import re
from collections import Counter
from collections.abc import Sequence

from ordmix._analyses.common.labels import wordings
from ordmix._analyses.common.phrases import quoted
from ordmix._analyses.dimensions.policies import WORDING
from ordmix._arrays import Ints
from ordmix._data.survey.codebook import Codebook

# Either text before a number and any mark of reversal, or letters before "_" or ".".
_PREFIX = re.compile(r"(\D*?[^\W\d_])[\W_]*\d+[a-z]?(?:[\W_]?r(?:ev)?)?$|([^\W\d_]{2,})[_.]", re.I)
_MEANINGLESS = {"q", "v", "x", "i", "it", "item", "var", "question", "col", "column", "frage"}
_MEANINGLESS |= {"pregunta", "preg", "pergunta", "domanda", "dom", "vraag", "pytanie", "soru"}
_PLACEHOLDER = "Click to write"  # Qualtrics's text for a question that was given none


def _prefix(name: object) -> str:
    """Return the "anx" of anx3, anx_3r or anx_sleep; empty if it only means "question"."""
    found = _PREFIX.match(str(name))
    if not found:
        return ""
    before_number, before_separator = found.groups()
    prefix = before_number or before_separator
    return "" if prefix.lower() in _MEANINGLESS else prefix


def _shared_stem(stems: Sequence[str], homes: Ints, k: int) -> str:
    """Return the stem of most of dimension k's items, if most items that have it are its own."""
    placed = [(stem, home) for stem, home in zip(stems, homes, strict=True) if home >= 0]
    own = Counter(stem for stem, home in placed if home == k)
    if not own:
        return ""
    [(commonest, n_own)] = own.most_common(1)
    n_anywhere = sum(stem == commonest for stem, _ in placed)
    is_shared = n_own > 1 and n_own >= WORDING.stem_share * max(own.total(), n_anywhere)
    return commonest if is_shared else ""


def stem_names(codebook: Codebook, homes: Ints, n_dims: int) -> list[str]:
    """Return a name for each dimension: its questions' opening, its columns' prefix, or empty."""
    words = wordings(codebook)
    stems = [words[item.name].stem for item in codebook.latent]
    # A shared ending alone is a hint on the scale, and says nothing of the subject.
    openings = ["" if stem.startswith(("\u2026", _PLACEHOLDER)) else stem for stem in stems]
    prefixes = [_prefix(item.name) for item in codebook.latent]
    if len(set(prefixes)) == len(prefixes[0]) == 1:  # a letter that only numbers the questions
        prefixes = [""] * len(prefixes)
    names = []
    for k in range(n_dims):
        opening = _shared_stem(openings, homes, k)
        names.append(quoted(opening) if opening else _shared_stem(prefixes, homes, k))
    return names
