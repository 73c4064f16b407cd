"""A judgement's doubts as sentences, each with advice that works when pasted.

The `Request` is what the user said of the data, and the `Judgement` what was made of each column.
A `Doubt` names a `Flaw`, with its columns and values. A *suspect* is a value that looks like a code
for no answer, and its `Sign` says why. A *battery* is a run of questions with the same answers.

A *refusal* stops the fit. *Doubts* are raised as warnings, and *remarks* say what was decided
unasked. In `Advice`, a hole such as {levels} is written as an option of Python or of the shell.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import pandas as pd

from ordmix._data.answers.keys import Label, as_label, codes_seen
from ordmix._data.answers.limits import MAX_CATEGORIES, MAX_ITEMS
from ordmix._data.answers.stems import name_list, split_stems
from ordmix._data.columns.judgement import Doubt, Flaw, Judgement, Reason, Request, Sign
from ordmix._data.intake.reasons import alphabetical, reason_of
from ordmix._data.intake.selectors import as_ranges
from ordmix._messages import Advice, Message, Option
from ordmix._options import listing, plural

_MOST_SENTENCES = 12  # of a refusal
_LONGEST_TITLE = 100  # characters, of a battery's names
_MOST_LISTED = 15  # batteries in a message
_MOST_OFFERED = 40  # items in a piece of advice
# These flaws are of the rows or of the whole choice, and not of any one column.
_OF_THE_WHOLE = (
    Flaw.UNMATCHED,
    Flaw.LOOSE,
    Flaw.UNWEIGHTED,
    Flaw.REPEATED_IDENTIFIER,
    Flaw.STACKED_IMPUTATIONS,
)
_REFUSED = (Flaw.NO_ITEM, Flaw.UNUSED_LEVELS, Flaw.REPEATED_LEVELS, Flaw.OFF_LEVELS, Flaw.UNORDERED)

Suspects = dict[Hashable, list[Label]]


def _names(names: Sequence[Hashable]) -> str:
    return listing(names, 6) if len(str(names[0])) < 25 else name_list(names, 3, 60)


def _subject(names: Sequence[Hashable], noun: str = "Item") -> str:
    return f"{noun}s {_names(names)} have" if len(names) > 1 else f"{noun} {_names(names)} has"


class Messages:
    def __init__(self, frame: pd.DataFrame, request: Request, judgement: Judgement) -> None:
        self.frame = frame
        self.request = request
        self.judgement = judgement
        self.entries = judgement.entries
        self.items = judgement.items

    def _doubts(self, *flaws: Flaw) -> list[Doubt]:
        return [doubt for doubt in self.judgement.doubts if doubt.flaw in flaws]

    def _columns_with(self, flaw: Flaw) -> list[Hashable]:
        return [doubt.columns[0] for doubt in self._doubts(flaw)]

    def _ranges(self, names: Sequence[Hashable]) -> list[Hashable]:
        return as_ranges(names, list(self.entries))

    def _is_refused(self, name: Hashable, sign: Sign) -> bool:
        """Return whether a suspect stops the fit, since it could not be fitted as an answer."""
        entry = self.entries[name]
        if self.request.levels.get(name) or (self.request.scales and entry.declared):
            return True  # it is outside the user's own levels
        return sign is not Sign.OUTLYING if entry.kind == "continuous" else sign is Sign.WORDS

    def _suspects(
        self, names: Sequence[Hashable], refused: bool | None = None, applied: bool = False
    ) -> tuple[list[str], Suspects]:
        """Return a clause for each set of columns with the same suspects, and each column's.

        These are the suspects that were ``applied`` as missing values, or else those that were not;
        and if ``refused`` is given, only those that stop the fit or only the others. A labelled
        value is given as its code, which is what a user would type.
        """
        owners: dict[tuple[Sign, str], list[Hashable]] = {}
        by_column: Suspects = {}
        for name in names:
            entry = self.entries[name]
            codes = self.frame.attrs.get("codes", {}).get(name, {})
            shown: dict[Sign, list[str]] = {}
            for label, sign in entry.suspects.items():
                is_applied = label in entry.missing_values
                if is_applied == applied and refused in (None, self._is_refused(name, sign)):
                    code = label if sign is Sign.WORDS else as_label(codes.get(label, label))
                    by_column.setdefault(name, []).append(code)
                    text = repr(code) if code == label else f"{code} ({label!r})"
                    shown.setdefault(sign, []).append(text)
            for sign, texts in shown.items():
                owners.setdefault((sign, ", ".join(sorted(texts)[:6])), []).append(name)
        clauses = []
        for (sign, values), columns in owners.items():
            noun = "Item" if columns[0] in self.items else "Column"
            clauses.append(f"{_subject(columns, noun)} {sign.value.format(values)}")
        return clauses, by_column

    def _missing_advice(self, more: Suspects) -> Any:
        """Return the ``missing_values`` that add these to the user's own.

        That is one list for all the items, unless one of its codes is another item's answer.
        """
        added = list(dict.fromkeys(label for own in more.values() for label in own))
        given = {name: self.request.missing.get(name, []) for name in self.items}
        wanted = {name: [*codes, *more.get(name, ())] for name, codes in given.items()}
        harms_an_item = any(
            codes_seen(self.frame, [name], [x for x in added if x not in codes])
            for name, codes in wanted.items()
        )
        first = given[self.items[0]]
        if not harms_an_item and all(codes == first for codes in given.values()):
            return [*first, *added]
        return {name: codes for name, codes in wanted.items() if codes}

    def _no_item(self, name: Hashable, reason: Reason) -> str:
        """Return why a column that the user named cannot be an ordinal item, and what it may be."""
        if reason not in (Reason.MEASURE, Reason.IDENTIFIER, Reason.TEXT):
            return f"Column {name!r} cannot be an item: {reason.value}. Leave it out."
        values = self.frame[name].dropna().unique()
        kind = "free text" if reason is Reason.TEXT else "a continuous measure"
        advice = [Advice("Leave it out, or give its {levels}.")]
        if reason is not Reason.TEXT:
            advice.append(Advice("If it holds counts, name it in {freq_weights}."))
            advice.append(Advice("If it is a measurement, pass {continuous}.", continuous=[name]))
        return Message(
            "no_item",
            "Column {column!r} cannot be an item: it has {n_values:,} distinct values, such as "
            "{examples}, so it looks like an identifier or {kind}. An item has at most {limit} "
            "categories.",
            *advice,
            column=name,
            n_values=len(values),
            examples=listing(map(as_label, values[:3])),
            kind=kind,
            limit=MAX_CATEGORIES,
        )

    def _fault(self, doubt: Doubt) -> str:
        """Return the sentence on a flaw that keeps an item from being fitted."""
        flaw, names, values = doubt
        if flaw is Flaw.NO_ITEM:
            return self._no_item(names[0], values[0])
        if flaw is Flaw.UNUSED_LEVELS:
            return f"The levels {listing(values)} fit the answers of no column that is used."
        if flaw is Flaw.REPEATED_LEVELS:
            return f"The levels of item {names[0]!r} repeat one: {listing(values)}."
        if flaw is Flaw.OFF_LEVELS:
            return (
                f"{_subject(names)} the answer {listing(values)}, which is not among its "
                f"levels {listing(self.entries[names[0]].levels, MAX_CATEGORIES)}."
            )
        declared = self.frame.attrs.get("measures", {}).get(names[0]) == "nominal"
        return (
            f"{_subject(names)} text answers with no evident order"
            f"{', and the file declares it nominal' if declared else ''}. In alphabetical "
            f"order they are {listing(alphabetical(values), MAX_CATEGORIES)}."
        )

    def _refusal_advice(self, no_answers: Suspects) -> Advice | None:
        """Return the options that make these values missing, and any unordered items nominal."""
        options = {"missing_values": self._missing_advice(no_answers)} if no_answers else {}
        lead = "If it is an answer, list it in {levels}. To treat it as no answer"
        if unordered := [name for doubt in self._doubts(Flaw.UNORDERED) for name in doubt.columns]:
            nominal = [name for name, kind in self.request.kinds.items() if kind == "nominal"]
            options["nominal"] = self._ranges(nominal + unordered)
            lead = (
                "List them from low to high in {levels}, or leave them out. If they have no order"
            )
        holes = ", ".join(f"{{{name}}}" for name in options)
        return Advice(f"{lead}, pass {holes}.", **options) if options else None

    def refusal(self) -> str:
        """Return all that is wrong with the items as one message, with what mends it at the end."""
        clauses, no_answers = self._suspects(self.items, refused=True)
        faults = self._doubts(*_REFUSED)
        sentences = [*(f"{clause}." for clause in clauses), *map(self._fault, faults)]
        if len(sentences) > _MOST_SENTENCES:
            sentences[_MOST_SENTENCES:] = [f"There are {len(sentences[_MOST_SENTENCES:])} more."]
        for _, (name,), values in self._doubts(Flaw.OFF_LEVELS):
            no_answers[name] = [*no_answers.get(name, ()), *values]
        advice = self._refusal_advice(no_answers)
        n_parts = len(sentences) + (1 if advice else 0)
        return Message.of_parts(
            "unusable_items", sentences, advice, gap="\n" if n_parts > 2 else " "
        )

    def too_few(self) -> str:
        """Return the error for fewer than two items, with why the other columns are none."""
        entries = self.entries
        if 2 * sum(entry.reason is Reason.ONE_ANSWER for entry in entries.values()) > len(entries):
            return (
                "Most columns hold one answer or none, so the file has a column for each answer "
                "choice. Export it with one for each question, which SurveyMonkey calls "
                '"condensed".'
            )
        others = [name for name in entries if name not in self.items]
        others.sort(key=lambda name: entries[name].role == "other")
        reasons = "".join(f" {n!r}: {reason_of(entries[n])}." for n in others[:8])
        measured = [name for name in others if entries[name].reason is Reason.MEASURE]
        advice = Advice(
            "For the measurements, pass {continuous}.", continuous=self._ranges(measured)
        )
        return Message(
            "too_few_items",
            "The model needs at least 2 items, and {n_items} of the columns can be one.{reasons}",
            Advice("Name the columns to use with {items}, {nominal} or {continuous}."),
            advice if 1 < len(measured) <= _MOST_OFFERED else None,
            n_items=len(self.items),
            reasons=reasons,
        )

    def offered(self) -> list[Hashable]:
        """Return a first choice among too many items: the strongest batteries with an order."""
        offered: list[Hashable] = []
        for names in self.judgement.batteries[:_MOST_LISTED]:
            room = _MOST_OFFERED - len(offered) if offered else MAX_ITEMS
            if all(self.entries[name].levels for name in names) and len(names) <= room:
                offered += names
        return offered or self.items[:_MOST_OFFERED]

    def about(
        self, names: Sequence[Hashable] | None, flaws: Sequence[Flaw] = _OF_THE_WHOLE
    ) -> "Messages":
        """Return the messages on these columns alone, for a card of the app.

        With None, they are those on these ``flaws`` of the rows or of the whole choice.
        """
        doubts = self._doubts(*flaws) if names is None else []
        for doubt in self._doubts(*set(Flaw).difference(_OF_THE_WHOLE)):
            if own := [name for name in doubt.columns if name in (names or ())]:
                doubts.append(doubt._replace(columns=own))
        items = [name for name in self.items if name in (names or ())]
        return Messages(
            self.frame, self.request, self.judgement._replace(items=items, doubts=doubts)
        )

    def too_many(self) -> str:
        """Return the error for too many items: a line for each battery, and a choice to paste."""
        lines = []
        for names in self.judgement.batteries[:_MOST_LISTED]:
            entries = [self.entries[name] for name in names]
            levels = max((entry.levels for entry in entries), key=len)
            scale = f"{levels[0]!r} to {levels[-1]!r}" if levels else "with no evident order"
            ranges = ", ".join(map(str, self._ranges(names)))
            title = ranges if len(ranges) <= _LONGEST_TITLE else name_list(names, 2, _LONGEST_TITLE)
            lines.append(f"  {title}: {plural(len(names), 'item')}, {scale}")
            texts = split_stems([entry.question for entry in entries if entry.question])
            shown = dict.fromkeys(part for pair in texts[:3] for part in pair if part)
            lines += [f"      {text}" for text in shown]
        lead = (
            f"{len(self.items):,} columns could be items, too many to analyse unasked. The "
            "strongest batteries are:"
        )
        advice = Advice(
            "Choose among them, or edit the codebook that {inspect} writes. For example, pass "
            "{items}.",
            items=self._ranges(self.offered()),
        )
        return Message.of_parts("too_many_items", [lead, *lines], advice, gap="\n")

    # Doubts: what is fitted as it stands, but looks like a mistake

    def _codes_as_answers(self) -> Iterator[str]:
        clauses, suspects = self._suspects(self.items, refused=False)
        if clauses:
            lines = [f"{clause}, and it was fitted as an answer." for clause in clauses]
            codes = self._missing_advice(suspects)
            advice = Advice("If it means no answer, pass {missing_values}.", missing_values=codes)
            yield Message.of_parts("code_as_answer", lines, advice, gap="\n")

    def _odd_orders(self) -> Iterator[str]:
        """Yield the doubts on orders that the file declares, and that seem wrong."""
        if contrary := self._doubts(Flaw.AGAINST_WORDS, Flaw.AGAINST_SIBLINGS):
            levels = {doubt.columns[0]: doubt.values for doubt in contrary}
            names = list(levels)
            is_known_scale = contrary[0].flaw is Flaw.AGAINST_WORDS
            yield Message(
                "contrary_order",
                "{subject} the declared order {order}, which contradicts {against}, and it "
                "was fitted so.",
                Advice("To mend it, pass {levels}.", levels=levels),
                subject=_subject(names),
                order=listing(self.entries[names[0]].levels),
                against="a known scale" if is_known_scale else "the other items",
            )
        if names := self._columns_with(Flaw.DECLARED_NOMINAL):
            yield Message(
                "declared_nominal",
                "The file declares {columns} nominal, but it was fitted as ordinal.",
                Advice("If its categories have no order, pass {nominal}.", nominal=names),
                columns=_names(names),
            )

    def _unmatched_codes(self) -> Iterator[str]:
        text = "{missing_values:bare} has {codes}, which matches no answer. Check its spelling."
        for doubt in self._doubts(Flaw.UNMATCHED):
            yield Message("unmatched_code", text, codes=listing(doubt.values))

    def _repeated_people(self) -> Iterator[str]:
        """Yield the doubts that one person has several rows: waves, or imputed copies."""
        for doubt in self._doubts(Flaw.REPEATED_IDENTIFIER):
            name, *wave = doubt.columns  # the second, if any, tells a person's rows apart
            n_values, n_rows, *first_wave = doubt.values
            ways = [Advice("For errors that allow for repeats, pass {psu}.", psu=name)]
            if wave:
                ways = [
                    Advice("To use one wave, pass {where}.", where={wave[0]: first_wave}),
                    Advice("To follow people, pass {person}, {wave}.", person=name, wave=wave[0]),
                ]
            yield Message(
                "repeated_identifier",
                "The identifier {column!r} has {n_values:,} values in {n_rows:,} rows of the data, "
                "but each row that was fitted counts as a respondent.",
                *ways,
                column=name,
                n_values=n_values,
                n_rows=n_rows,
            )
        for _, (name,), first_copy in self._doubts(Flaw.STACKED_IMPUTATIONS):
            yield Message(
                "stacked_imputations",
                "By {column!r}, the rows are several imputed copies of the same respondents, "
                "but each was counted as a respondent, so the errors are too small.",
                Advice("To use one copy, pass {where}.", where={name: first_copy}),
                column=name,
            )

    def _derived_items(self) -> Iterator[str]:
        """Yield one doubt on the named items that are copies or totals of other items."""
        derived = self._doubts(Flaw.DERIVED)
        if not derived:
            return
        _, (name,), terms = derived[0]
        subject = f"Items {terms[0]!r} and {name!r} are identical but for their coding"
        if len(terms) > 1:
            subject = f"Item {name!r} is a total or mean of {listing(terms, 4)}"
        n_more = len(derived) - 1
        others = f" The like holds for {plural(n_more, 'more pair')}." if n_more else ""
        text = "{subject}, which counts an answer twice. Leave one out.{others}"
        yield Message("derived_item", text, subject=subject, others=others)

    def doubts(self) -> list[str]:
        return [
            *self._codes_as_answers(),
            *self._odd_orders(),
            *self._unmatched_codes(),
            *self._repeated_people(),
            *self._derived_items(),
        ]

    # Remarks: what was decided unasked

    def _taken_as_missing(self, others: Sequence[Hashable]) -> Iterator[str]:
        """Yield which suspects were taken as no answer, in the items and in other measurements."""
        clauses, taken = self._suspects(self.items, applied=True)
        if taken:
            labels = list(dict.fromkeys(label for codes in taken.values() for label in codes))
            signs = {sign for name in taken for sign in self.entries[name].suspects.values()}
            are_plain = signs <= {Sign.WORDS}  # "Don't know" needs no reason
            yield Message(
                "taken_as_missing",
                "Taken as no answer: {missing_values}.{why}",
                Advice("To keep one as an answer, list it in {levels}."),
                missing_values=Option(labels[:12]),
                why="" if are_plain else "".join(f" {clause}." for clause in clauses[:4]),
            )
        measurements = [name for name in others if self.entries[name].kind == "continuous"]
        applied, _ = self._suspects(measurements, applied=True)
        if applied:
            text = "Taken as no value. {clauses}."
            yield Message("taken_as_no_value", text, clauses=". ".join(applied[:4]))
        kept, _ = self._suspects(measurements)
        yield from (f"{clause}." for clause in kept)

    def _on_the_choice(self) -> Iterator[str]:
        """Yield the remarks on an order that was mended, and on items that may be no ratings."""
        if names := self._columns_with(Flaw.REORDERED):
            yield Message(
                "reordered",
                "{subject} codes that contradict the words, whose order was used: {order}.",
                Advice("{levels} overrules that."),
                subject=_subject(names),
                order=listing(self.entries[names[0]].levels),
            )
        if self._doubts(Flaw.LOOSE):
            yield Message(
                "no_battery",
                "These columns share no rating scale, or do not go together, so some may be "
                "unordered choices or background facts.",
                Advice(
                    "Check them: name the items in {items}, or edit the codebook that "
                    "{inspect} writes."
                ),
            )
        for _, unlinked, _ in self._doubts(Flaw.UNLINKED):
            yield Message(
                "unlinked_member",
                "{subject} a battery's answers, but no link with its other items. That may be "
                "noise, or another kind of question.",
                Advice("If it is no rating, pass {exclude}.", exclude=self._ranges(unlinked)),
                subject=_subject(unlinked),
            )
        for _, apart, _ in self._doubts(Flaw.OWN_WORDS):
            yield Message(
                "own_words",
                "{subject} a battery's codes, but other labels, which may be unordered choices.",
                Advice("If so, pass {exclude}.", exclude=self._ranges(apart)),
                subject=_subject(apart),
            )

    def rounded_sliders(self) -> Iterator[str]:
        for _, names, _ in self._doubts(Flaw.SLIDERS):
            low, high = self.entries[names[0]].ends
            yield Message(
                "sliders",
                "{subject} a slider's answers, from {low} to {high}. They were rounded to 11 "
                "ordered points, since as measurements their piles at the ends would feign types.",
                subject=_subject(names),
                low=low,
                high=high,
            )

    def _unused_weight(self) -> Iterator[str]:
        if names := self._columns_with(Flaw.UNWEIGHTED):
            yield Message(
                "unweighted",
                "The fit is unweighted, though {columns} is named as a weight is.",
                Advice("If it is the sampling weight, pass {weights}.", weights=names[0]),
                columns=_names(names),
            )

    def remarks(self, others: Sequence[Hashable]) -> list[str]:
        """Return what was decided unasked, for the items and these other columns."""
        return [
            *self._taken_as_missing(others),
            *self._on_the_choice(),
            *self.rounded_sliders(),
            *self._unused_weight(),
        ]

    def echoes(self) -> list[str]:
        """Return a remark on the columns left out as copies of items, and one on their totals."""
        echoes: list[str] = []
        for reason in (Reason.COPY, Reason.RECODE, Reason.TOTAL):
            if names := [name for name, entry in self.entries.items() if entry.reason is reason]:
                first, *others = names
                why = reason_of(self.entries[first])
                more = f" The like holds for {_names(others)}." if others else ""
                text = "Column {column!r} was left out: {why}.{more}"
                echoes.append(Message("derived_column", text, column=first, why=why, more=more))
        return echoes
