"""What names suggest. They settle only a platform's metadata, and otherwise break ties."""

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
_FACT, _FILLER = any_of(_NAMES["facts"]).pattern, _NAMES["fillers"]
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
    words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|ID\b)", " ", str(name))
    return " ".join(re.findall(r"[^\W_]+", unaccented(words)))


def metadata(names: Sequence[Hashable]) -> dict[Hashable, str]:
    """The columns that a survey platform added, with its name."""
    codes = {name: spaced(str(name).partition(". ")[0]) for name in names}  # LimeSurvey's "id. ID"
    codes = {name: words for name, words in codes.items() if len(words) < 60}
    reasons: dict[Hashable, str] = {}
    for platform, (own, common) in _NAMES["platforms"].items():
        if any(map(re.compile(own).fullmatch, codes.values())):
            known = re.compile(f"{own}|{common}")
            reasons |= {name: platform for name, words in codes.items() if known.fullmatch(words)}
    return reasons


def is_personal(name: Hashable, question: str) -> bool:
    """Whether it reads as a fact about the respondent, or about the study."""
    texts = [spaced(text) for text in (name, question) if text]
    return any(_PERSONAL.fullmatch(text) for text in texts if len(text) < 200)


def hint(name: Hashable, question: str) -> Reason | None:
    words = spaced(name)
    for reason, pattern in _HINTS.items() if len(words) < 60 else ():
        if pattern.fullmatch(words):
            return reason
    return Reason.PERSONAL if is_personal(name, question) else None


def is_tick_box(name: str, text: str, frame: pd.DataFrame) -> bool:
    """Of a yes/no column: by its words, or as it is named after a column and one of its choices."""
    splits = ((name[:k], name[k:]) for k in range(1, len(name)) if name[:k] in frame.columns)
    return bool(_TICKED.match(f"{name} {text}")) or any(
        rest[0] in "/." or rest.strip("_ ") in map(str, frame[parent].head(2000))
        for parent, rest in splits
        if not rest.isdigit() or not parent[-1].isdigit()
    )


def families(names: Sequence[Hashable], questions: Sequence[str]) -> list[str]:
    """Each column's stem, or its name without a last letter or number; "" if it shares none."""
    texts = [question or str(name) for name, question in zip(names, questions, strict=True)]
    stems = [stem for stem, _ in split_stems(texts)]
    for pattern, least in ((_LETTERED, 3), (_NUMBERED, 2)):
        prefixes = [match[1] if (match := pattern.fullmatch(str(name))) else "" for name in names]
        counts = Counter(prefixes)
        stems = [
            family or (prefix if counts[prefix] >= least else "")
            for family, prefix in zip(stems, prefixes, strict=True)
        ]
    return stems
