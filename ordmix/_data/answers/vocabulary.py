"""What the words of rating scales mean. The words themselves are in vocabulary.toml.

An answer comes as its *key*: a float for a plain number, or else its text in lower case. A *code*
is a number or letter that a label carries along, as in "1 - Never". A scale is a `Rank`: a function
from an answer's `plain_words` to its place on that scale, or None if it is not on it.

Some scales are listed word for word. Others are built from a *quality*, such as "likely", and
*grades* of it, such as "not at all" or "very". A grade's number is negative if it denies the
quality. The quality and its opposite, "unlikely", are the scale's two *poles*.
"""

import re
import tomllib
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import lru_cache, partial
from importlib.resources import files

from ordmix._data.answers.keys import Key
from ordmix._data.answers.policies import WORDING

Rank = Callable[[str], float | None]

WORDS = tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text("utf-8"))
_YES_OR_NO = re.compile(r"^(yes (?=.* )|no (?=not ))")  # as in "yes, very rude"
_CODE = re.compile(
    r"^[\[(]?[+-]?\d+ ?[-.):=\]\u3001]?_* ?"  # "1 - never", "(1) never"
    r"| ?\(-?\d+\)$"  # "never (1)"
    r"|^\(?[a-h][.)\u3001] ?(?=\w{2})"  # "a) never"
)
# The endings for gender, as in "satisfait(e)" and "satisfecho/a", and a remark of "(neutral)".
_ASIDES = re.compile(r"(?<=[a-z])(\((e|a)\)|/a\b|\u00b7e\b)| ?\((neutral|neutre|neutro)\)")
# Turkish and Polish letters, and Arabic ones that are often typed for each other.
_ALIKE = str.maketrans("\u0131\u0142\u0629\u0649", "il\u0647\u064a")
_UNSPACED = re.compile(r"(?<=[\u1100-\u11ff\u3040-\u9fff]) ")  # Korean, Japanese and Chinese


def unaccented(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold()).translate(_ALIKE)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def any_of(patterns: Sequence[str]) -> re.Pattern[str]:
    """Compile the patterns as alternatives, for text that is `unaccented`."""
    return re.compile(unaccented("|".join(patterns)))


_NON_ANSWER = any_of(WORDS["non_answers"])
_DOUBT = any_of(WORDS["doubts"])
_OTHER = any_of([WORDS["other"]])
_LOW_ENDS = [tuple(map(re.compile, pair)) for pair in WORDS["low_ends"].items()]


@lru_cache(4096)
def plain_words(key: str) -> str:
    """Return an answer as the scales list it: without accents, asides or punctuation."""
    text = _ASIDES.sub("", unaccented(key))
    text = re.sub(r"[_ ,\u3001-]+", " ", text).strip(". \u3002")
    return _UNSPACED.sub("", text)


def languages(key: str) -> list[str]:
    """Return the whole text, and then the parts of one such as "Souvent / Often"."""
    return [key, *re.split(r" /|/ ", key)]


def _listed_ranks(scale: str) -> dict[str, float]:
    """Return each word's rank on a scale that is written as "never; rarely|seldom; often"."""
    tiers = enumerate(scale.split(";"), 1)
    return {plain_words(word): float(rank) for rank, words in tiers for word in words.split("|")}


_GRADES = {
    plain_words(word): float(grade)
    for grade, words in WORDS["grades"].items()
    for word in words.split("|")
}
_MIDPOINTS = set(map(plain_words, WORDS["midpoints"]))


def _words_beside(pole: str, words: list[str]) -> str | None:
    """Return the other words, if the pole's are all there once. German puts a grade among them."""
    parts = pole.split()
    if all(words.count(part) == 1 for part in parts):
        return " ".join(word for word in words if word not in parts)
    return None


def _is_midpoint(quality: str, text: str, words: list[str]) -> bool:
    """Return whether an answer is "neutral", "neither agree nor disagree" or the like."""
    if text in _MIDPOINTS or text in ("teils teils", f"{quality} nor not"):
        return True
    if not words or words[0] not in WORDS["neither"]:
        return False
    if words[0] == "nao" and "nem" not in words:  # alone, the Portuguese word is a plain "not"
        return False
    return quality.split()[-1] in words


def _graded_rank(quality: str, opposites: Sequence[str], text: str) -> float | None:
    """Return an answer's rank on one quality's scale, or None if it is not on it.

    The midpoint is 0. "Strongly agree" and "not very likely" have their grade's number, and
    "strongly disagree" has its negative. A denied opposite, such as "not unlikely", has no rank.
    """
    words = _YES_OR_NO.sub("", text).split()
    if _is_midpoint(quality, text, words):
        return 0.0
    for pole in (*opposites, quality):
        grade_words = _words_beside(pole, words)
        if grade_words is None:
            continue
        grade = 0.0 if grade_words in _MIDPOINTS else _GRADES.get(grade_words)
        if pole == quality:
            return grade
        return -grade if grade is not None and grade > 0 else None
    return _GRADES.get(text) if text else None  # a grade may stand without its quality


_KNOWN_SCALES: list[Rank] = [_listed_ranks(scale).get for scale in WORDS["scales"]]
_KNOWN_SCALES += [
    partial(_graded_rank, plain_words(quality), list(map(plain_words, opposites)))
    for quality, opposites in WORDS["opposites"].items()
]


def _negates_another(quality: str, texts: Sequence[str]) -> bool:
    """Return whether it is a word such as "unfair", and some answer has "fair" itself."""
    return any(
        quality.removeprefix(prefix) in text.split()
        for prefix in WORDS["negative_prefixes"]
        if quality.startswith(prefix)
        for text in texts
    )


def rankings(texts: Sequence[str]) -> Iterator[Rank]:
    """Yield the scales on which to try these answers: the known ones, and some made for them.

    An answer that opens with a grade, such as "very fair", suggests a scale of the quality that
    follows, with opposites such as "unfair". "Very unfair" suggests none if "fair" is there too.
    Otherwise it is graded upwards, which is an order all the same.
    """
    yield from _KNOWN_SCALES
    for text in texts:
        words = _YES_OR_NO.sub("", text).split()
        for n_grade_words in range(1, min(len(words) - 1, WORDING.most_grade_words) + 1):
            grade = " ".join(words[:n_grade_words])
            quality = " ".join(words[n_grade_words:])
            if grade in _GRADES and not _negates_another(quality, texts):
                opposites = [
                    prefix + gap + quality
                    for prefix in WORDS["negative_prefixes"]
                    for gap in ("", " ")
                ]
                yield partial(_graded_rank, quality, opposites)


@lru_cache(4096)
def is_scale_word(key: str) -> bool:
    """Return whether an answer is a point of some known rating scale."""
    text = plain_words(key)
    return bool(text) and any(rank(text) is not None for rank in _KNOWN_SCALES)


def without_code(key: Key) -> Key:
    """Return an answer without its code, unless it is nothing but a code."""
    if not isinstance(key, str):
        return key
    return _CODE.sub("", key) or key


def _matches(pattern: re.Pattern[str], key: Key | None) -> bool:
    """Return whether an answer is text that the pattern matches whole, with or without its code."""
    if not isinstance(key, str):
        return False
    # KoboToolbox writes "don't know" as don_t_know.
    text = re.sub(r"(?<=n)_t(?![a-z])", "'t", unaccented(key))
    text = re.sub("_+", " ", text)
    return bool(pattern.fullmatch(text) or pattern.fullmatch(_CODE.sub("", text)))


def is_doubt(key: Key | None) -> bool:
    """Return whether it is "Not sure" or the like, which can also be the middle of a scale."""
    return _matches(_DOUBT, key)


@lru_cache(4096)
def is_non_answer(key: Key | None) -> bool:
    """Return whether it is "Don't know", "N/A" or the like, whole or in each of its languages."""
    if not isinstance(key, str):
        return False

    def says_nothing(text: str) -> bool:
        return is_doubt(text) or _matches(_NON_ANSWER, text.strip())

    whole, *parts = languages(key)
    return says_nothing(whole) or all(map(says_nothing, parts))


def has_other(keys: Collection[Key]) -> bool:
    """Return whether one answer is "Other", which a list of choices has and a scale has not."""
    return any(_matches(_OTHER, key) for key in keys)


def low_ends(keys: Collection[Key]) -> set[Key]:
    """Return the non-answers that are here a scale's low end: "Not relevant" by "Very useful"."""
    return {
        key
        for end, company in _LOW_ENDS
        for key in keys
        if _matches(end, key) and any(other != key and _matches(company, other) for other in keys)
    }
