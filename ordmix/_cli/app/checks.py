"""What the library says of the choices, before anything is fitted."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import ordmix
from ordmix._cli import job
from ordmix._cli.advice import USER_ERRORS
from ordmix._cli.app.cards import Card
from ordmix._cli.app.table import Table
from ordmix._cli.app.wording import PAGE, collected_warnings, explain
from ordmix._cli.choices import Choices
from ordmix._data.columns.judgement import Flaw, Sign
from ordmix._data.intake.intake import Intake
from ordmix._data.intake.messages import Messages
from ordmix._data.survey.options import DataOptions
from ordmix._options import listing


class Note(NamedTuple):
    text: str
    stops: bool = False  # a run


class Check(NamedTuple):
    general: Sequence[Note] = ()
    by_card: Mapping[tuple[str, ...], tuple[Note, ...]] = {}
    stems: Sequence[str] = ()  # if the file looks wide
    n_respondents: float = 0

    @property
    def obstacle(self) -> str:
        notes = (*(note for own in self.by_card.values() for note in own), *self.general)
        return next((note.text for note in notes if note.stops), "")


def _contradictions(choices: Choices) -> Iterator[str]:
    growth, items = choices.outcome is not None, choices.items
    if not growth and len(items) < 2:
        yield "Tick at least 2 questions."
    if (choices.person is None) != (choices.wave is None) or (growth and choices.wave is None):
        yield (
            "To follow people, choose both the person and the wave. If each wave has its own "
            "column, reshape the file under \u201cMore options\u201d."
        )
    if growth and choices.group is not None:
        yield "Growth classes are not compared by group here. Make the group a covariate."
    for name in (name for name, kept in choices.where.items() if not kept):
        yield f"No answer to {name!r} is ticked, so no row is left."
    loose = [name for name in items if not choices.columns[name].scale]
    if 0 < len(loose) < len(items):
        yield f"Give {listing(loose, 6)} a scale as the other questions have, or untick them."


def _guesses(table: Table, choices: Choices) -> tuple[Messages, set[Any]]:
    """What ordmix decided unasked and still holds, and the columns of which that is in doubt."""
    first, entries, doubtful = table.first.messages, dict(table.first.judgement.entries), set[Any]()
    for name, entry in table.entries.items():
        entries[name] = entry._replace(missing_values=choices.columns[name].missing_values)
        # That "Don't know" is no answer shows beside the answers already.
        doubtful |= {name} if {*entry.suspects.values()} - {Sign.WORDS} else set()
    untouched = {x for x, own in choices.columns.items() if own[1:4] == table.suggested[x][1:4]}
    doubts = [x for x in first.judgement.doubts if untouched.issuperset(x.columns)]
    doubtful.update(*(doubt.columns for doubt in doubts))
    judgement = first.judgement._replace(entries=entries, doubts=doubts)
    return Messages(first.frame, first.request, judgement), doubtful


def _model(choices: Choices, intake: Intake) -> "ordmix.OrdinalMixtureModel":
    """It refuses whatever the run would, such as a negative weight."""
    from ordmix._analyses.groups.validation import comparisons_of  # imported late: it is slow
    from ordmix._api.model import model_of_intake

    if choices.outcome is not None:
        return job.growth_model(choices, intake.frame)
    structure: dict[str, Any] = (
        {"factors": intake.statement} if intake.statement else {"covariance": "diagonal"}
    )
    model = model_of_intake(intake, 1, **structure)
    comparisons_of(model._survey, intake.labels)
    return model


def check(table: Table, choices: Choices, cards: Sequence[Card]) -> Check:
    general, items = [Note(text, True) for text in _contradictions(choices)], set(choices.items)
    growth, by_card, stems, n_respondents = choices.outcome is not None, {}, list[str](), 0.0
    if not growth and len(items) < 2:
        return Check(general)
    guessed, doubtful = _guesses(table, choices)
    flaws = [Flaw.LOOSE] if items == set(guessed.items) else []
    flaws += [Flaw.UNWEIGHTED] if choices.weights is None and choices.freq_weights is None else []
    doubts = table.first.messages.about(None, flaws).remarks([])
    try:
        options = job.data_options(choices) | {"codebook": choices.codebook()}
        intake = Intake(job.merged(choices, table.frame), DataOptions.among(options), panel=growth)
        doubts += intake.messages.about(None).doubts()
        stems = intake.wide.stems if intake.wide else []
        for card in cards:
            if names := [name for name in card.names if name in items]:
                own = intake.messages.about(names)
                texts = [
                    *own.doubts(),
                    *guessed.about(list(doubtful.intersection(names))).remarks([]),
                ]
                notes = [Note(PAGE(own.refusal()), True), *(Note(PAGE(text)) for text in texts)]
                by_card[card.names] = tuple(note for note in notes if note.text)
        if Check(general, by_card).obstacle:
            doubts += [intake.wide.doubt()] if intake.wide else []
        else:
            with collected_warnings():
                model = _model(choices, intake)
            on_cards, n_respondents = intake.messages.doubts(), model.nobs
            doubts += [doubt for doubt in model._survey.facts.doubts if doubt not in on_cards]
    except USER_ERRORS as error:
        general += [] if general else [Note(explain(error), True)]
    return Check(
        [*general, *(Note(PAGE(x)) for x in dict.fromkeys(doubts))], by_card, stems, n_respondents
    )
