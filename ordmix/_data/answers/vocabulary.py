"""What the words of rating scales mean. The words themselves are in vocabulary.toml."""

import re
import tomllib
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import lru_cache, partial
from importlib.resources import files

from ordmix._data.answers.keys import Key

Rank = Callable[[str], float | None]

WORDS = tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text("utf-8"))
_YES_OR_NO = re.compile(r"^(yes (?=.* )|no (?=not ))")  # as in "yes, very rude"
_CODE = re.compile(
    r"^[\[(]?[+-]?\d+ ?[-.):=\]\u3001]?_* ?| ?\(-?\d+\)$|^\(?[a-h][.)\u3001] ?(?=\w{2})"
)
# Turkish and Polish letters, and Arabic ones that are often typed for each other.
_ALIKE = str.maketrans("\u0131\u0142\u0629\u0649", "il\u0647\u064a")
_UNSPACED = re.compile(r"(?<=[\u1100-\u11ff\u3040-\u9fff]) ")  # Korean, Japanese and Chinese


def unaccented(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold()).translate(_ALIKE)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def any_of(patterns: Sequence[str]) -> re.Pattern[str]:
    """For text that is `unaccented`."""
    return re.compile(unaccented("|".join(patterns)))


_NON_ANSWER, _DOUBT = any_of(WORDS["non_answers"]), any_of(WORDS["doubts"])
_OTHER = any_of([WORDS["other"]])
_LOW_ENDS = [tuple(map(re.compile, pair)) for pair in WORDS["low_ends"].items()]


@lru_cache(4096)
def plain_words(key: str) -> str:
    text = re.sub(
        r"(?<=[a-z])(\((e|a)\)|/a\b|\u00b7e\b)| ?\((neutral|neutre|neutro)\)", "", unaccented(key)
    )
    return _UNSPACED.sub("", re.sub(r"[_ ,\u3001-]+", " ", text).strip(". \u3002"))


def languages(key: str) -> list[str]:
    """The whole text, then the parts of one such as "Souvent / Often"."""
    return [key, *re.split(r" /|/ ", key)]


def _tiers(scale: str) -> dict[str, float]:
    tiers = enumerate(scale.split(";"), 1)
    return {plain_words(word): float(rank) for rank, words in tiers for word in words.split("|")}


_GRADES = {
    plain_words(word): float(grade)
    for grade, words in WORDS["grades"].items()
    for word in words.split("|")
}
_MIDPOINTS = set(map(plain_words, WORDS["midpoints"]))


def _without(words: list[str], pole: str) -> str | None:
    """The other words, if the pole's are all there once. German puts the grade between them."""
    parts = pole.split()
    if all(words.count(part) == 1 for part in parts):
        return " ".join(word for word in words if word not in parts)
    return None


def _graded(quality: str, opposites: Sequence[str], text: str) -> float | None:
    """The place of "strongly disagree", "not very likely" and their like on one quality's scale."""
    words = _YES_OR_NO.sub("", text).split()
    balanced = words and words[0] in WORDS["neither"] and (words[0] != "nao" or "nem" in words)
    if (
        text in _MIDPOINTS
        or (balanced and quality.split()[-1] in words)
        or text in ("teils teils", f"{quality} nor not")
    ):
        return 0.0
    for pole in (*opposites, quality):
        if (rest := _without(words, pole)) is not None:
            grade = 0.0 if rest in _MIDPOINTS else _GRADES.get(rest)
            return grade if pole == quality else -grade if grade and grade > 0 else None
    return _GRADES.get(text) if text else None  # a grade may stand without its quality


_KNOWN: list[Rank] = [_tiers(scale).get for scale in WORDS["scales"]]
_KNOWN += [
    partial(_graded, plain_words(quality), list(map(plain_words, opposites)))
    for quality, opposites in WORDS["opposites"].items()
]


def rankings(texts: Sequence[str]) -> Iterator[Rank]:
    """The known scales, and one for any quality that these answers grade."""
    yield from _KNOWN
    for text in texts:
        words = _YES_OR_NO.sub("", text).split()
        for cut in range(1, min(len(words), 4)):
            if " ".join(words[:cut]) in _GRADES:
                quality = " ".join(words[cut:])
                opposites = [
                    prefix + gap + quality
                    for prefix in WORDS["negative_prefixes"]
                    for gap in ("", " ")
                ]
                # Without its opposite, "unfair" would be graded upwards; either way is an order.
                if not any(
                    quality.startswith(p) and any(quality[len(p) :] in t.split() for t in texts)
                    for p in WORDS["negative_prefixes"]
                ):
                    yield partial(_graded, quality, opposites)


@lru_cache(4096)
def is_scale_word(key: str) -> bool:
    text = plain_words(key)
    return bool(text) and any(rank(text) is not None for rank in _KNOWN)


def without_code(key: Key) -> Key:
    return _CODE.sub("", key) or key if isinstance(key, str) else key


def _matches(pattern: re.Pattern[str], key: Key | None) -> bool:
    if not isinstance(key, str):
        return False
    text = re.sub("_+", " ", re.sub(r"(?<=n)_t(?![a-z])", "'t", unaccented(key)))  # as Kobo's are
    return bool(pattern.fullmatch(text) or pattern.fullmatch(_CODE.sub("", text)))


def is_doubt(key: Key | None) -> bool:
    """ "Not sure", ".." and their like, which can also be the middle of a scale."""
    return _matches(_DOUBT, key)


@lru_cache(4096)
def is_non_answer(key: Key | None) -> bool:
    """ "Don't know", "N/A", "Prefer not to say" and their like, with or without a code."""
    whole, *parts = languages(key) if isinstance(key, str) else ["", ""]
    matches = [is_doubt(text) or _matches(_NON_ANSWER, text.strip()) for text in (whole, *parts)]
    return matches[0] or all(matches[1:])


def has_other(keys: Collection[Key]) -> bool:
    """Whether one is "Other", which a list of choices has and a scale has not."""
    return any(_matches(_OTHER, key) for key in keys)


def low_ends(keys: Collection[Key]) -> set[Key]:
    """Such as "Not relevant" beside "Very useful"."""
    return {
        key
        for end, company in _LOW_ENDS
        for key in keys
        if _matches(end, key) and any(other != key and _matches(company, other) for other in keys)
    }
