"""What judging takes and gives."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

from ordmix._answers.keys import Label
from ordmix._arrays import Bools, Floats


class Reason(Enum):
    """Why a column has its role."""

    NAMED = auto()
    LISTED = auto()
    UNLISTED = auto()
    NOT_NAMED = auto()
    EXCLUDED = auto()
    USED = auto()
    BATTERY = auto()
    JOINS = auto()
    ONLY_ITEMS = auto()
    NO_BATTERY = auto()
    APART = auto()
    UNRELATED = auto()
    RANKING = auto()
    ROSTER = auto()
    COUNTS = auto()
    CHOICES = auto()
    TICK_BOX = auto()
    ONE_ANSWER = auto()
    SELDOM = auto()
    COPY = auto()
    TOTAL = auto()
    PERSONAL = auto()
    MEASURE = auto()
    DECLARED_NUMBER = auto()
    METADATA = auto()
    IDENTIFIER = auto()
    WEIGHT = auto()
    DESIGN = auto()
    IMPUTATION = auto()
    CHECK = auto()
    TEXT = auto()
    DATE = auto()
    CONTAINERS = auto()
    INFINITE = auto()
    CONSTANT = auto()
    EMPTY = auto()


ITEM_REASONS = (Reason.NAMED, Reason.BATTERY, Reason.JOINS, Reason.ONLY_ITEMS, Reason.NO_BATTERY)
ASIDE = (Reason.IDENTIFIER, Reason.WEIGHT, Reason.DESIGN, Reason.IMPUTATION, Reason.CHECK)


class Sign(Enum):
    """What shows that a value is no answer."""

    WORDS = auto()
    FAR = auto()
    BEYOND = auto()
    NO_END = auto()
    FRACTION = auto()
    OUTLYING = auto()


class Flaw(Enum):
    NO_ITEM = auto()
    UNORDERED = auto()
    OFF_LEVELS = auto()
    REPEATED_LEVELS = auto()
    AGAINST_WORDS = auto()
    AGAINST_SIBLINGS = auto()
    REORDERED = auto()
    DECLARED_NOMINAL = auto()
    UNMATCHED = auto()
    LOOSE = auto()
    BARE_CODES = auto()
    UNWEIGHTED = auto()
    REPEATED_IDENTIFIER = auto()
    STACKED_IMPUTATIONS = auto()
    DERIVED = auto()


class Absence(Enum):
    """Why a row is outside the fit."""

    WHERE = auto()
    PREVIEW = auto()
    SPAM = auto()
    NO_ANSWERS = auto()
    INCOMPLETE = auto()
    WEIGHTLESS = auto()


class Entry(NamedTuple):
    """What is decided for one column."""

    role: str  # "item", "background", "weight" or "other"
    kind: str  # "ordinal", "nominal", "continuous", "text", "date" or "constant"
    reason: Reason
    about: Any = None  # the platform, column or number that the reason refers to
    battery: str = ""
    answers: Sequence[Label] = ()  # in no order
    levels: Sequence[Label] = ()  # from low to high; empty if that is not known
    declared: bool = False  # whether the user or the file listed the levels
    missing_values: Sequence[Label] = ()  # those that are applied
    suspects: Mapping[Label, Sign] = {}  # its values that seem to be no answer, applied or not
    question: str = ""


class Doubt(NamedTuple):
    flaw: Flaw
    columns: Sequence[Hashable] = ()
    values: Sequence[Any] = ()


class Request(NamedTuple):
    """What the user has said already."""

    items: list[Hashable]  # empty if they are to be chosen
    kinds: Mapping[Hashable, str]  # of those named as nominal or continuous
    levels: Mapping[Hashable, list[Label]]
    missing: Mapping[Hashable, list[Label]]
    scales: Sequence[list[Label]]  # levels for any item that they fit
    scales_for_all: bool  # whether the first is meant for every named item
    shared_kind: str | None  # of every column that can be an item
    outside: Mapping[Hashable, Reason]  # those that are excluded, or used for something else
    listed: Mapping[Hashable, Entry]  # by a codebook
    frequencies: Floats  # 0 for a row that does not count
    where: Bools | None
    weighted: bool
    clustered: bool
    settle: bool  # whether suspects are taken as no answer


class Judgement(NamedTuple):
    entries: dict[Hashable, Entry]
    items: list[Hashable]
    batteries: list[list[Hashable]]  # the strongest first
    doubts: list[Doubt]
    absent: dict[Absence, Bools]
    crowded: bool  # with more batteries than should be analysed unasked


Rules = Iterator[tuple[Reason | None, object]]  # in order, each with whether it applies


def first_match(rules: Rules) -> Reason | None:
    return next((reason for reason, applies in rules if reason and applies), None)
