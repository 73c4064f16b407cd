"""What judging takes and gives."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

from ordmix._arrays import Bools, Floats
from ordmix._data.answers.keys import Label


class Reason(Enum):
    """Why a column has its role."""

    NAMED = "it was named"
    LISTED = "the codebook says so"
    UNLISTED = "the codebook does not list it"
    NOT_NAMED = "it was not named"
    EXCLUDED = "it was excluded"
    USED = "it has another use"
    BATTERY = "it is one of {} columns that share a scale and go together"
    JOINS = "it is an ordered question that goes with the batteries"
    ONLY_ITEMS = "the data hold only ratings"
    NO_BATTERY = "it is ordered, and no columns go together as a battery"
    APART = "it is in no battery"
    UNRELATED = "it shares a scale with others, but they do not go together as ratings do"
    RANKING = "it is part of a ranking, whose ranks are not independent ratings"
    ROSTER = "it repeats one question for each member or occasion, with ever fewer answers"
    COUNTS = "its numbers are counts, which thin out or share out a fixed total"
    CHOICES = "its answers look like a list of choices, not like a scale"
    TICK_BOX = "it is one box of a question with several"
    ONE_ANSWER = "it is a tick box, with one answer or none"
    SELDOM = "far fewer answered it, or its battery, than the other items"
    COPY = "it is a copy of {!r}"
    TOTAL = "it is a total of the items"
    PERSONAL = "by its name it is a background variable"
    MEASURE = "it has more values than a rating scale"
    DECLARED_NUMBER = "its file declares it a number"
    METADATA = "it is metadata, as {} writes it"
    IDENTIFIER = "it is an identifier"
    WEIGHT = "by its name it is a weight, which is used only when named as one"
    DESIGN = "by its name it is part of the sampling design"
    IMPUTATION = "by its name it numbers imputed copies of the data"
    CHECK = "by its name it is a consent or attention check"
    TEXT = "it is free text, a timestamp or an identifier"
    DATE = "it is a date, a time or a complex number"
    CONTAINERS = "its cells hold lists or other containers"
    INFINITE = "it has the value inf"
    CONSTANT = "it is constant"
    EMPTY = "it has no answers"


ITEM_REASONS = (Reason.NAMED, Reason.BATTERY, Reason.JOINS, Reason.ONLY_ITEMS, Reason.NO_BATTERY)
ASIDE = (Reason.IDENTIFIER, Reason.WEIGHT, Reason.DESIGN, Reason.IMPUTATION, Reason.CHECK)


class Sign(Enum):
    """What shows that a value is no answer."""

    WORDS = "the answer {}, which is not a point on a scale"
    FAR = "the code {}, far from the other answers"
    BEYOND = "the code {}, beyond the scale's end"
    NO_END = "the code {}, which does not behave as an end of the scale"
    FRACTION = "the value {} among whole numbers"
    OUTLYING = "the value {}, so far from the others that it may be a typing error"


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

    WHERE = "not chosen by {where}"
    PREVIEW = "a preview or a test"
    SPAM = "marked as spam"
    NO_ANSWERS = "no answer at all"
    INCOMPLETE = "a missing answer ({missing})"
    WEIGHTLESS = "a sampling weight of 0"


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
    scale: str = ""  # as the codebook names it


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
