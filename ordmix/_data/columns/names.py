"""What names suggest. They settle only a platform's metadata, and otherwise break ties.

The patterns are in names.toml. They match a whole name as `spaced` gives it.
"""

import re
import tomllib
from collections import Counter
from collections.abc import Hashable, Sequence
from importlib.resources import files

import pandas as pd

from ordmix._data.answers.stems import split_stems
from ordmix._data.answers.vocabulary import any_of, unaccented
from ordmix._data.columns.judgement import Reason

_NAMES = tomllib.loads(files(__package__).joinpath("names.toml").read_text("utf-8"))
_HINTS = {Reason[reason]: any_of(patterns) for reason, patterns in _NAMES["hints"].items()}
_FACT = any_of(_NAMES["facts"]).pattern
_FILLER = _NAMES["fillers"]
_INSTRUCTION = any_of(_NAMES["instructions"])
_LONGEST_NAME = 60  # a longer one is a question, in which a single word suggests nothing
_LONGEST_QUESTION = 200
_PERSONAL = re.compile(
    rf"(({_FILLER}) )*({_FACT})( ?({_FACT}|{_FILLER}|\d+)){{0,4}}|"
    + "|".join(_NAMES["fact_questions"]).replace("FACT", _FACT)
)
_TICKED = re.compile(
    r".*((select|choose|check|tick|mark) all|all that apply|unchecked|not selected)"
    r"|\w+(___\w+|\[\w+\])\s",
    re.IGNORECASE | re.DOTALL,
)
_LETTERED = re.compile(r"(.+?)[ _.#-]*[a-z]", re.IGNORECASE)
_NUMBERED = re.compile(r"(.*?[^\W\d_].*?)[ _.#-]*(?:\d+[a-z]?(?:_?r)?|\[.*\].*)", re.IGNORECASE)


def spaced(name: Hashable) -> str:
    """Return a name as words in lower case, without accents: "respondent id" for RespondentID."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|ID\b)", " ", str(name))
    return " ".join(re.findall(r"[^\W_]+", unaccented(words)))


def metadata(names: Sequence[Hashable]) -> dict[Hashable, str]:
    """Return the columns that a survey platform added, with its name.

    A platform is recognised by a name that only it writes. Its common ones, such as "status", then
    count.
    """
    codes = {name: spaced(str(name).partition(". ")[0]) for name in names}  # LimeSurvey's "id. ID"
    codes = {name: words for name, words in codes.items() if len(words) < _LONGEST_NAME}
    reasons: dict[Hashable, str] = {}
    for platform, (own, common) in _NAMES["platforms"].items():
        if any(map(re.compile(own).fullmatch, codes.values())):
            known = re.compile(f"{own}|{common}")
            reasons |= {name: platform for name, words in codes.items() if known.fullmatch(words)}
    return reasons


def is_personal(name: Hashable, question: str) -> bool:
    """Return whether it reads as a fact about the respondent, or about the study."""
    texts = [spaced(text) for text in (name, question) if text]
    return any(_PERSONAL.fullmatch(text) for text in texts if len(text) < _LONGEST_QUESTION)


def hint(name: Hashable, question: str) -> Reason | None:
    """Return what a column's name suggests that it is, such as a weight or an identifier."""
    words = spaced(name)
    for reason, pattern in _HINTS.items():
        if len(words) < _LONGEST_NAME and pattern.fullmatch(words):
            return reason
    return Reason.PERSONAL if is_personal(name, question) else None


def asks_for_attention(name: Hashable, question: str) -> bool:
    """Return whether its text tells people which answer to give."""
    return bool(_INSTRUCTION.search(spaced(f"{name} {question}")))


def is_tick_box(name: str, text: str, frame: pd.DataFrame) -> bool:
    """Return whether a yes/no column is one box of a question with several.

    Its words may say so. Or its name is that of a parent column, followed by one of its choices.
    """
    if _TICKED.match(f"{name} {text}"):
        return True
    for k in range(1, len(name)):
        parent = name[:k]
        choice = name[k:]
        if parent not in frame.columns or (choice.isdigit() and parent[-1].isdigit()):
            continue  # q12 is no choice of q1
        if choice[0] in "/." or choice.strip("_ ") in map(str, frame[parent].head(2000)):
            return True
    return False


def families(names: Sequence[Hashable], questions: Sequence[str]) -> list[str]:
    """Return what each column shares with others; "" if nothing.

    That is the opening of its question; or else its name without a last letter, if three share
    that; or without a last number, if two do.
    """
    texts = [question or str(name) for name, question in zip(names, questions, strict=True)]
    found = [stem for stem, _ in split_stems(texts)]
    for pattern, fewest in ((_LETTERED, 3), (_NUMBERED, 2)):
        matches = (pattern.fullmatch(str(name)) for name in names)
        prefixes = [match[1] if match else "" for match in matches]
        n_sharing = Counter(prefixes)
        for k, prefix in enumerate(prefixes):
            if not found[k] and n_sharing[prefix] >= fewest:
                found[k] = prefix
    return found
