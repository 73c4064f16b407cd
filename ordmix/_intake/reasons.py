"""Why a column or a row was taken or left out, in words."""

from collections.abc import Iterable

from ordmix._answers.keys import Label
from ordmix._judging.judgement import Absence, Entry, Reason, Sign
from ordmix._options import listing

REASONS = {
    Reason.NAMED: "it was named",
    Reason.LISTED: "the codebook says so",
    Reason.UNLISTED: "the codebook does not list it",
    Reason.NOT_NAMED: "it was not named",
    Reason.EXCLUDED: "it was excluded",
    Reason.USED: "it has another use",
    Reason.BATTERY: "it is one of {} columns that share a scale and go together",
    Reason.JOINS: "it is an ordered question that goes with the batteries",
    Reason.ONLY_ITEMS: "the data hold only ratings",
    Reason.NO_BATTERY: "it is ordered, and no columns go together as a battery",
    Reason.APART: "it is in no battery",
    Reason.UNRELATED: "it shares a scale with others, but they do not go together as ratings do",
    Reason.RANKING: "it is part of a ranking, whose ranks are not independent ratings",
    Reason.ROSTER: "it repeats one question for each member or occasion, with ever fewer answers",
    Reason.COUNTS: "its numbers thin out as counts do, with no end of a scale",
    Reason.CHOICES: "its answers look like a list of choices, not like a scale",
    Reason.TICK_BOX: "it is one box of a question with several",
    Reason.ONE_ANSWER: "it is a tick box, with one answer or none",
    Reason.SELDOM: "far fewer answered it, or its battery, than the other items",
    Reason.COPY: "it is a copy of {!r}",
    Reason.TOTAL: "it is a total of the items",
    Reason.PERSONAL: "by its name it is a background variable",
    Reason.MEASURE: "it has more values than a rating scale",
    Reason.DECLARED_NUMBER: "its file declares it a number",
    Reason.METADATA: "it is metadata, as {} writes it",
    Reason.IDENTIFIER: "it is an identifier",
    Reason.WEIGHT: "by its name it is a weight, which is used only when named as one",
    Reason.DESIGN: "by its name it is part of the sampling design",
    Reason.IMPUTATION: "by its name it numbers imputed copies of the data",
    Reason.CHECK: "by its name it is a consent or attention check",
    Reason.TEXT: "it is free text, a timestamp or an identifier",
    Reason.DATE: "it is a date, a time or a complex number",
    Reason.CONTAINERS: "its cells hold lists or other containers",
    Reason.INFINITE: "it has the value inf",
    Reason.CONSTANT: "it is constant",
    Reason.EMPTY: "it has no answers",
}
SIGNS = {
    Sign.WORDS: "the answer {}, which is not a point on a scale",
    Sign.FAR: "the code {}, far from the other answers",
    Sign.BEYOND: "the code {}, beyond the scale's end",
    Sign.NO_END: "the code {}, which does not behave as an end of the scale",
    Sign.FRACTION: "the value {} among whole numbers",
    Sign.OUTLYING: "the value {}, so far from the others that it may be a typing error",
}
ABSENCES = {
    Absence.WHERE: "not chosen by where=",
    Absence.PREVIEW: "a preview or a test",
    Absence.SPAM: "marked as spam",
    Absence.NO_ANSWERS: "no answer at all",
    Absence.INCOMPLETE: 'a missing answer (missing="drop")',
    Absence.WEIGHTLESS: "a sampling weight of 0",
}


def reason_of(entry: Entry) -> str:
    return REASONS[entry.reason].format(entry.about)


def full_reason(entry: Entry) -> str:
    """With what a reader of the codebook should check."""
    parts = [reason_of(entry)]
    if entry.role == "item" and entry.kind == "ordinal" and not entry.levels:
        answers = listing(alphabetical(entry.answers))
        parts.append(f"its answers ({answers}) have no evident order, so give levels")
    if entry.suspects:
        parts.append(f"{listing(entry.suspects, 4)} looks like no answer")
    return "; ".join(parts)


def alphabetical(labels: Iterable[Label]) -> list[Label]:
    return sorted(labels, key=lambda label: str(label).casefold())
