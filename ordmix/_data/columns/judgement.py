"""What judging takes and gives.

An *item* is a question in the model, and its *levels* are its answers from low to high. A *battery*
is three or more neighbouring questions with the same answers. A *suspect* is a value that looks
like a code for no answer.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

from ordmix._arrays import Bools, Floats
from ordmix._data.answers.keys import Label
from ordmix._data.answers.sliders import Ends


class Reason(Enum):
    """Why a column has its role."""

    NAMED = "it was named"
    LISTED = "it was not chosen as an item"
    UNLISTED = "the codebook does not list it"
    NOT_NAMED = "it was not named"
    EXCLUDED = "it was excluded"
    USED = "it has another use"
    BATTERY = "it is in a battery of {} ratings"
    UNKNOWN_SCALE = "it is in a battery of {} questions that go together, on an unknown scale"
    ONLY_ITEMS = "the data hold only ratings"
    NO_BATTERY = "it is ordered, and no columns go together as a battery"
    APART = "it is in no battery"
    SINGLE = "it is a rating in no battery"
    UNRELATED = "it shares a scale with others, but they do not go together as ratings do"
    TWO_ANSWERS = "it has only two answers, and the file has ratings with more"
    FACTS = "its answers look like facts, not like ratings"
    RANKING = "it is part of a ranking, whose ranks are not independent ratings"
    ROSTER = "it repeats one question for each member or occasion, with ever fewer answers"
    COUNTS = "its numbers are counts, which thin out or share out a fixed total"
    REPEATS = "it and its neighbours are nearly copies of each other"
    CHOICES = "its answers look like a list of choices, not like a scale"
    TICK_BOX = "it is one box of a question with several"
    ONE_ANSWER = "it is a tick box, with one answer or none"
    SELDOM = "far fewer answered its battery than the others"
    COPY = "it is a copy of {!r}"
    RECODE = "it is a recode of {!r}, or nearly a copy"
    TOTAL = "it is a total of the items"
    PERSONAL = "by its name it is a background variable"
    MEASURE = "it has more values than a rating scale"
    DECLARED_NUMBER = "its file declares it a number"
    METADATA = "it is metadata, as {} writes it"
    IDENTIFIER = "it is an identifier"
    WEIGHT = "by its name it is a weight, which is used only when named as one"
    DESIGN = "by its name it is part of the sampling design"
    IMPUTATION = "by its name it numbers imputed copies of the data"
    CHECK = "by its wording it is a consent or attention check"
    TEXT = "it is free text, a timestamp or an identifier"
    DATE = "it is a date, a time or a complex number"
    CONTAINERS = "its cells hold lists or other containers"
    INFINITE = "it has the value inf"
    CONSTANT = "it is constant"
    EMPTY = "it has no answers"


ITEM_REASONS = (
    *(Reason.NAMED, Reason.BATTERY, Reason.UNKNOWN_SCALE),
    *(Reason.ONLY_ITEMS, Reason.NO_BATTERY),
)
# A user might well want these as items, so they are offered.
NEAR_MISSES = (
    *(Reason.UNRELATED, Reason.TWO_ANSWERS, Reason.FACTS, Reason.SELDOM),
    *(Reason.COUNTS, Reason.REPEATS, Reason.CHOICES, Reason.SINGLE),
)
# These columns are about the survey, and not about the respondent.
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
    """What is doubtful about some columns or rows. `_data/intake/messages.py` has the sentences."""

    NO_ITEM = auto()  # a column that was named cannot be an ordinal item
    UNORDERED = auto()
    OFF_LEVELS = auto()  # an answer is not among the user's levels
    REPEATED_LEVELS = auto()
    UNUSED_LEVELS = auto()  # the user's levels fit no column that is used
    AGAINST_WORDS = auto()  # a declared order contradicts a known scale
    AGAINST_SIBLINGS = auto()  # or that of the neighbouring items
    REORDERED = auto()  # and was mended
    DECLARED_NOMINAL = auto()
    UNMATCHED = auto()  # a missing value matches no answer
    LOOSE = auto()  # the items are in no battery
    UNLINKED = auto()  # a battery's member goes with none of the others
    OWN_WORDS = auto()  # it has the others' codes, but labels of its own, on no known scale
    SLIDERS = auto()  # they were rounded
    UNWEIGHTED = auto()
    REPEATED_IDENTIFIER = auto()
    STACKED_IMPUTATIONS = auto()
    DERIVED = auto()  # an item is a copy or a total of others


class Absence(Enum):
    """Why a row is outside the fit."""

    WHERE = "not chosen by {where}"
    PREVIEW = "a preview or a test"
    SPAM = "marked as spam"
    NO_ANSWERS = "no answer at all"
    INCOMPLETE = "a missing answer ({missing})"
    NO_PREDICTOR = "a missing predictor"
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
    ends: Ends = ()  # of a slider, whose levels are its rounded positions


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
    near_misses: list[list[Hashable]]  # columns that were left out for one reason, and lie together
    doubts: list[Doubt]
    absent: dict[Absence, Bools]
    crowded: bool  # with more batteries than should be analysed unasked


Rules = Iterator[tuple[Reason | None, object]]  # in order, each with whether it applies


def first_match(rules: Rules) -> Reason | None:
    """Return the reason of the first rule that applies. Later rules are not even worked out."""
    return next((reason for reason, applies in rules if reason and applies), None)
