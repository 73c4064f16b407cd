"""What there is to say of the choices, before anything is fitted.

Most of it is the library's own doubts and refusals, each shown on the card of its columns.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import ordmix
from ordmix._cli import job
from ordmix._cli.advice import USER_ERRORS
from ordmix._cli.app.cards import Card
from ordmix._cli.app.table import OpenTable
from ordmix._cli.app.wording import PAGE, collected_warnings, explain
from ordmix._cli.choices import Choices
from ordmix._data.columns.judgement import Flaw, Sign
from ordmix._data.intake.intake import Intake
from ordmix._data.intake.messages import Messages
from ordmix._data.intake.selectors import split_list
from ordmix._data.intake.wide import find_wide
from ordmix._data.survey.options import DataOptions
from ordmix._options import listing

_MOST_CODES = 10  # a covariate with up to so many whole numbers may hold categories; a judgement


class Note(NamedTuple):
    text: str
    stops: bool = False  # whether it stands in the way of an analysis


class Check(NamedTuple):
    general: Sequence[Note] = ()
    by_card: Mapping[tuple[str, ...], tuple[Note, ...]] = {}  # by the card's columns
    stems: Sequence[str] = ()  # if the file looks wide
    n_respondents: float = 0

    @property
    def obstacle(self) -> str:
        """The first note that stops an analysis; empty if there is none."""
        of_cards = (note for notes in self.by_card.values() for note in notes)
        return next((note.text for note in (*of_cards, *self.general) if note.stops), "")


def _faults_of_scales(choices: Choices) -> Iterator[str]:
    """Yield the questions that lack a scale, and the scales that one ordinal question has alone."""
    scales_of = {
        name: [scale.lstrip("- ") for scale in split_list(choices.columns[name].scale)]
        for name in choices.items
    }
    if loose := [name for name, scales in scales_of.items() if not scales]:
        yield (
            f"Give {listing(loose, 6)} a scale, or untick them. Or untick \u201cPut them into my "
            "own scales\u201d."
        )
    sizes = Counter(scale for scales in scales_of.values() for scale in scales)
    for name, scales in scales_of.items():
        alone = [scale for scale in scales if sizes[scale] == 1]
        if alone and choices.columns[name].kind != "continuous":
            yield f"Only {name!r} has the scale {alone[0]!r}. Check its spelling."


def _faults_of_growth(choices: Choices) -> Iterator[str]:
    outcome = choices.columns[choices.items[0]]
    if choices.group is not None:
        yield "Growth classes are not compared by group here. Make the group a predictor."
    if outcome.kind == "nominal" and len(outcome.kept_answers) != 2:
        yield (
            f"A growth curve needs numbers or ordered answers, and those of {choices.outcome!r} "
            "have no order. Give them one beside that column, or choose another."
        )


def _contradictions(choices: Choices) -> Iterator[str]:
    """Yield what is wrong with the choices as such, whatever the data."""
    if not choices.is_growth and len(choices.items) < 2:
        yield "Tick at least 2 questions."
    follows_people = choices.is_growth or choices.person is not None or choices.wave is not None
    if follows_people and None in (choices.person, choices.wave):
        yield (
            "To follow people, choose both the person and the wave. If each wave has its own "
            "column, reshape the file under \u201cMore options\u201d."
        )
    for name, row_filter in choices.where.items():
        if row_filter.answers == () and not row_filter.keeps_blanks:
            yield f"No answer to {name!r} is ticked, so no row is left."
        low, high = row_filter.ends
        if low > high:
            yield f"The range of {name!r} starts above its end."
    if choices.is_growth:
        yield from _faults_of_growth(choices)
    elif choices.use_scales:
        yield from _faults_of_scales(choices)


def _linear_codes(table: OpenTable, choices: Choices) -> Iterator[Note]:
    """Yield a note for each covariate of a few whole numbers that is not taken as categories."""
    for name in (*choices.covariates, *choices.growth_columns):
        column = choices.columns[name]
        values = column.kept_answers
        are_codes = 2 < len(values) <= _MOST_CODES and all(isinstance(x, int) for x in values)
        if are_codes and table.is_numeric(name) and column.kind != "nominal":
            yield Note(
                f"{name!r} enters as a straight line through {listing(values)}. If those stand for "
                "categories, say beside that column that its answers have no order."
            )


def _standing_guesses(table: OpenTable, choices: Choices) -> tuple[Messages, set[Any]]:
    """Return the messages on what ordmix decided unasked and still holds, and their columns."""
    first = table.unasked.messages
    entries = dict(first.judgement.entries)
    doubtful = set[Any]()
    untouched = set()
    for name, entry in table.entries.items():
        column = choices.columns[name]
        suggested = table.suggested[name]
        entries[name] = entry._replace(missing_values=column.missing_values)
        if set(entry.suspects.values()) - {Sign.WORDS}:  # words show beside the answers already
            doubtful.add(name)
        if all(getattr(column, x) == getattr(suggested, x) for x in ("kind", "answers", "ordered")):
            untouched.add(name)
    doubts = [doubt for doubt in first.judgement.doubts if untouched.issuperset(doubt.columns)]
    doubtful.update(*(doubt.columns for doubt in doubts))
    judgement = first.judgement._replace(entries=entries, doubts=doubts)
    return Messages(first.frame, first.request, judgement), doubtful


def _notes_by_card(
    table: OpenTable, choices: Choices, cards: Sequence[Card], intake: Intake
) -> dict[tuple[str, ...], tuple[Note, ...]]:
    guessed, doubtful = _standing_guesses(table, choices)
    items = set(choices.items)
    by_card = {}
    for card in cards:
        names = [name for name in card.names if name in items]
        if not names:
            continue
        messages = intake.messages.about(names)
        refusal = PAGE(messages.refusal())
        unconfirmed = [name for name in names if choices.columns[name].awaits_order]
        if unconfirmed and not refusal:
            refusal = (
                f"Check the order of the answers to {listing(unconfirmed, 4)}, and confirm it."
            )
        remarks = guessed.about(list(doubtful.intersection(names))).remarks([])
        notes = [
            Note(refusal, stops=True),
            *(Note(PAGE(x)) for x in (*messages.doubts(), *remarks)),
        ]
        by_card[card.names] = tuple(note for note in notes if note.text)
    return by_card


def _remarks_on_the_file(table: OpenTable, choices: Choices) -> list[str]:
    """Return those on a loose choice of items and on an unused weight, while they still apply."""
    flaws = []
    if set(choices.items) == set(table.unasked.judgement.items):
        flaws.append(Flaw.LOOSE)
    if choices.weights is None and choices.freq_weights is None:
        flaws.append(Flaw.UNWEIGHTED)
    return table.unasked.messages.about(None, flaws).remarks([])


def _model(choices: Choices, intake: Intake) -> "ordmix.OrdinalMixtureModel":
    """Return a model of the data, which refuses whatever the run would: a negative weight, say."""
    from ordmix._analyses.groups.validation import comparisons_of  # imported late: it is slow
    from ordmix._api.model import model_of_intake, record_of

    if choices.is_growth:
        return job.growth_model(choices, intake.frame)
    if intake.statement:
        model = model_of_intake(intake, 1, factors=intake.statement)
    else:
        model = model_of_intake(intake, 1, covariance="diagonal")
    comparisons_of(record_of(model).survey, intake.labels)
    return model


def _of_the_library(
    table: OpenTable, choices: Choices, cards: Sequence[Card], so_far: Check
) -> Check:
    """Return the check with the library's doubts, and with its refusal if nothing else stops."""
    data = job.merged(choices, table.frame)
    options = DataOptions.among(job.data_options(choices, data))
    intake = Intake(data, options, panel=choices.is_growth)
    wide = find_wide(data, intake.judgement.entries, intake.judgement.items)
    looks_wide = wide and 2 * len(wide.columns) > len(choices.items)
    found = so_far._replace(
        by_card=_notes_by_card(table, choices, cards, intake),
        stems=wide.stems if wide and looks_wide else (),
    )
    doubts = [*_remarks_on_the_file(table, choices), *intake.messages.about(None).doubts()]
    doubts += [wide.doubt()] if wide and looks_wide else []
    general = list(found.general)
    if not found.obstacle:
        from ordmix._api.model import record_of

        try:
            with collected_warnings():
                model = _model(choices, intake)
        except USER_ERRORS as error:
            general.append(Note(explain(error), stops=True))
        else:
            on_cards = intake.messages.doubts()
            doubts += [x for x in record_of(model).survey.facts.doubts if x not in on_cards]
            found = found._replace(n_respondents=model.nobs)
    return found._replace(general=[*general, *(Note(PAGE(x)) for x in dict.fromkeys(doubts))])


def check(table: OpenTable, choices: Choices, cards: Sequence[Card]) -> Check:
    stops = [Note(text, stops=True) for text in _contradictions(choices)]
    so_far = Check([*stops, *_linear_codes(table, choices)])
    if not choices.is_growth and len(choices.items) < 2:
        return so_far
    try:
        return _of_the_library(table, choices, cards, so_far)
    except USER_ERRORS as error:  # after a contradiction, it would only repeat that less clearly
        refusal = [] if stops else [Note(explain(error), stops=True)]
        return so_far._replace(general=[*refusal, *so_far.general])
