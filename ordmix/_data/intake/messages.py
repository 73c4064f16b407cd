"""A judgement's doubts as sentences, each with advice that works when pasted."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from ordmix._data.answers.keys import Label, as_label, codes_seen
from ordmix._data.answers.limits import MAX_CATEGORIES, MAX_ITEMS
from ordmix._data.answers.stems import name_list, split_stems
from ordmix._data.columns.judgement import Doubt, Flaw, Judgement, Reason, Request, Sign
from ordmix._data.intake.reasons import alphabetical, reason_of
from ordmix._data.intake.selectors import as_ranges
from ordmix._messages import Advice, Message, Option
from ordmix._options import listing, plural, shortened

_MOST_SENTENCES, _MOST_LISTED, _MOST_OFFERED = 12, 15, 40
_OF_THE_WHOLE = (
    Flaw.UNMATCHED,
    Flaw.LOOSE,
    Flaw.UNWEIGHTED,
    Flaw.REPEATED_IDENTIFIER,
    Flaw.STACKED_IMPUTATIONS,
)

Suspects = dict[Hashable, list[Label]]


def _names(names: Sequence[Hashable]) -> str:
    return listing(names, 6) if len(str(names[0])) < 25 else name_list(names, 3, 60)


def _subject(names: Sequence[Hashable], noun: str = "Item") -> str:
    return f"{noun}s {_names(names)} have" if len(names) > 1 else f"{noun} {_names(names)} has"


class Messages:
    def __init__(self, frame: pd.DataFrame, request: Request, judgement: Judgement) -> None:
        self.frame, self.request, self.judgement = frame, request, judgement
        self.entries, self.items = judgement.entries, judgement.items

    def _doubts(self, *flaws: Flaw) -> list[Doubt]:
        return [doubt for doubt in self.judgement.doubts if doubt.flaw in flaws]

    def _ranges(self, names: Sequence[Hashable]) -> list[Hashable]:
        return as_ranges(names, list(self.entries))

    def _suspects(
        self, names: Sequence[Hashable], refused: bool | None = None, applied: bool = False
    ) -> tuple[list[str], Suspects]:
        """A clause for the columns that have the same ones, and each column's as it is typed."""
        owners: dict[tuple[Sign, str], list[Hashable]] = {}
        by_label: Suspects = {}
        for name in names:
            entry, signs = self.entries[name], dict[Sign, list[str]]()
            codes = self.frame.attrs.get("codes", {}).get(name, {})
            for label, sign in entry.suspects.items():
                grave = sign is Sign.WORDS and entry.kind != "continuous"
                grave |= sign is not Sign.OUTLYING and entry.kind == "continuous"
                grave |= bool(
                    self.request.levels.get(name) or (self.request.scales and entry.declared)
                )
                if (label in entry.missing_values) == applied and refused in (None, grave):
                    code = label if sign is Sign.WORDS else as_label(codes.get(label, label))
                    by_label.setdefault(name, []).append(code)
                    shown = repr(code) if code == label else f"{code} ({label!r})"
                    signs.setdefault(sign, []).append(shown)
            for sign, values in signs.items():
                owners.setdefault((sign, ", ".join(sorted(values)[:6])), []).append(name)
        clauses = [
            f"{_subject(names, 'Item' if names[0] in self.items else 'Column')} "
            + sign.value.format(values)
            for (sign, values), names in owners.items()
        ]
        return clauses, by_label

    def _missing_advice(self, more: Suspects) -> Any:
        """What to pass so that these are missing too: a list if that harms no other item."""
        labels = list(dict.fromkeys(label for own in more.values() for label in own))
        given = {name: self.request.missing.get(name, []) for name in self.items}
        harmed = any(
            codes_seen(
                self.frame, [name], [x for x in labels if x not in (*codes, *more.get(name, ()))]
            )
            for name, codes in given.items()
        )
        if not harmed and all(codes == given[self.items[0]] for codes in given.values()):
            return [*given[self.items[0]], *labels]
        merged = {name: [*codes, *more.get(name, ())] for name, codes in given.items()}
        return {name: codes for name, codes in merged.items() if codes}

    def _no_item(self, name: Hashable, reason: Reason) -> str:
        if reason not in (Reason.MEASURE, Reason.IDENTIFIER, Reason.TEXT):
            return f"Column {name!r} cannot be an item: {reason.value}. Leave it out."
        values = self.frame[name].dropna().unique()
        kind = "free text" if reason is Reason.TEXT else "a continuous measure"
        numeric = reason is not Reason.TEXT
        return Message(
            "no_item",
            "Column {column!r} cannot be an item: it has {n_values:,} distinct values, such as "
            "{examples}, so it looks like an identifier or {kind}. An item has at most {limit} "
            "categories.",
            Advice("Leave it out, or give its {levels}."),
            Advice("If it holds counts, name it in {freq_weights}.") if numeric else None,
            Advice("If it is a measurement, pass {continuous}.", continuous=[name])
            if numeric
            else None,
            column=name,
            n_values=len(values),
            examples=listing(map(as_label, values[:3])),
            kind=kind,
            limit=MAX_CATEGORIES,
        )

    def refusal(self) -> str:
        """All that is wrong with the items in one message, with what mends it at the end."""
        clauses, more = self._suspects(self.items, refused=True)
        sentences, unordered = [f"{c}." for c in clauses], list[Hashable]()
        for flaw, names, values in self.judgement.doubts:
            if flaw is Flaw.NO_ITEM:
                sentences.append(self._no_item(names[0], values[0]))
            elif flaw is Flaw.REPEATED_LEVELS:
                sentences.append(f"The levels of item {names[0]!r} repeat one: {listing(values)}.")
            elif flaw is Flaw.OFF_LEVELS:
                more[names[0]] = [*more.get(names[0], ()), *values]
                sentences.append(
                    f"{_subject(names)} the answer {listing(values)}, which is not among its "
                    f"levels {listing(self.entries[names[0]].levels, MAX_CATEGORIES)}."
                )
            elif flaw is Flaw.UNORDERED:
                unordered += names
                declared = self.frame.attrs.get("measures", {}).get(names[0]) == "nominal"
                sentences.append(
                    f"{_subject(names)} text answers with no evident order"
                    f"{', and the file declares it nominal' if declared else ''}. In alphabetical "
                    f"order they are {listing(alphabetical(values), MAX_CATEGORIES)}."
                )
        if len(sentences) > _MOST_SENTENCES:
            sentences[_MOST_SENTENCES:] = [f"There are {len(sentences[_MOST_SENTENCES:])} more."]
        options = {"missing_values": self._missing_advice(more)} if more else {}
        first, then = "If it is an answer, list it in {levels}.", "To treat it as no answer"
        if unordered:
            nominal = [name for name, kind in self.request.kinds.items() if kind == "nominal"]
            options["nominal"] = self._ranges(nominal + unordered)
            first = "List them from low to high in {levels}, or leave them out."
            then = "If they have no order"
        holes = ", ".join(f"{{{name}}}" for name in options)
        advice = Advice(f"{first} {then}, pass {holes}.", **options) if options else None
        gap = "\n" if len(sentences) + bool(options) > 2 else " "
        return Message.of_parts("unusable_items", sentences, advice, gap=gap)

    def too_few(self) -> str:
        entries = self.entries
        if 2 * sum(entry.reason is Reason.ONE_ANSWER for entry in entries.values()) > len(entries):
            return (
                "Most columns hold one answer or none, so the file has a column for each answer "
                "choice. Export it with one for each question, which SurveyMonkey calls "
                '"condensed".'
            )
        others = [name for name in entries if name not in self.items]
        others.sort(key=lambda name: entries[name].role == "other")
        reasons = "".join(f" {shortened(n)!r}: {reason_of(entries[n])}." for n in others[:8])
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
        """Of too many items, the strongest batteries that have an order."""
        offered: list[Hashable] = []
        for names in self.judgement.batteries[:_MOST_LISTED]:
            room = _MOST_OFFERED - len(offered) if offered else MAX_ITEMS
            if all(self.entries[name].levels for name in names) and len(names) <= room:
                offered += names
        return offered or self.items[:_MOST_OFFERED]

    def about(
        self, names: Sequence[Hashable] | None, flaws: Sequence[Flaw] = _OF_THE_WHOLE
    ) -> "Messages":
        """Only of these columns; or with None, of these flaws of the rows or the whole choice."""
        doubts = self._doubts(*flaws) if names is None else []
        for doubt in self._doubts(*set(Flaw).difference(_OF_THE_WHOLE)):
            if own := [name for name in doubt.columns if name in (names or ())]:
                doubts.append(doubt._replace(columns=own))
        items = [name for name in self.items if name in (names or ())]
        return Messages(
            self.frame, self.request, self.judgement._replace(items=items, doubts=doubts)
        )

    def too_many(self) -> str:
        lines = []
        for names in self.judgement.batteries[:_MOST_LISTED]:
            entries = [self.entries[name] for name in names]
            levels = max((entry.levels for entry in entries), key=len)
            scale = f"{levels[0]!r} to {levels[-1]!r}" if levels else "with no evident order"
            ranges = ", ".join(map(str, self._ranges(names)))
            lines.append(f"  {shortened(ranges, 100)}: {plural(len(names), 'item')}, {scale}")
            texts = split_stems([entry.question for entry in entries if entry.question])
            shown = dict.fromkeys(
                shortened(part, 70) for pair in texts[:3] for part in pair if part
            )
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

    def doubts(self) -> list[str]:
        """What is fitted as it stands, but looks like a mistake."""
        clauses, more = self._suspects(self.items, refused=False)
        doubts: list[str] = []
        if clauses:
            lines = [f"{clause}, and it was fitted as an answer." for clause in clauses]
            advice = Advice(
                "If it means no answer, pass {missing_values}.",
                missing_values=self._missing_advice(more),
            )
            doubts.append(Message.of_parts("code_as_answer", lines, advice, gap="\n"))
        if contrary := self._doubts(Flaw.AGAINST_WORDS, Flaw.AGAINST_SIBLINGS):
            names, (flaw, *_) = [doubt.columns[0] for doubt in contrary], contrary[0]
            against = "a known scale" if flaw is Flaw.AGAINST_WORDS else "the other items"
            levels = {doubt.columns[0]: doubt.values for doubt in contrary}
            doubts.append(
                Message(
                    "contrary_order",
                    "{subject} the declared order {order}, which contradicts {against}, and it "
                    "was fitted so.",
                    Advice("To mend it, pass {levels}.", levels=levels),
                    subject=_subject(names),
                    order=listing(self.entries[names[0]].levels),
                    against=against,
                )
            )
        if names := [doubt.columns[0] for doubt in self._doubts(Flaw.DECLARED_NOMINAL)]:
            doubts.append(
                Message(
                    "declared_nominal",
                    "The file declares {columns} nominal, but it was fitted as ordinal.",
                    Advice("If its categories have no order, pass {nominal}.", nominal=names),
                    columns=_names(names),
                )
            )
        for _, _, values in self._doubts(Flaw.UNMATCHED):
            doubts.append(
                Message(
                    "unmatched_code",
                    "{missing_values:bare} has {codes}, which matches no answer. Check its "
                    "spelling.",
                    codes=listing(values),
                )
            )
        for _, (name, *wave), (n_values, n_rows, *first) in self._doubts(Flaw.REPEATED_IDENTIFIER):
            ways = [Advice("For errors that allow for repeats, pass {psu}.", psu=name)]
            if wave:
                ways = [
                    Advice("To use one wave, pass {where}.", where=dict.fromkeys(wave, first)),
                    Advice("To follow people, pass {person}, {wave}.", person=name, wave=wave[0]),
                ]
            doubts.append(
                Message(
                    "repeated_identifier",
                    "The identifier {column!r} has {n_values:,} values in {n_rows:,} rows, but "
                    "each row was counted as a respondent.",
                    *ways,
                    column=name,
                    n_values=n_values,
                    n_rows=n_rows,
                )
            )
        for _, (name,), copy in self._doubts(Flaw.STACKED_IMPUTATIONS):
            doubts.append(
                Message(
                    "stacked_imputations",
                    "By {column!r}, the rows are several imputed copies of the same respondents, "
                    "but each was counted as a respondent, so the errors are too small.",
                    Advice("To use one copy, pass {where}.", where=dict.fromkeys([name], copy)),
                    column=name,
                )
            )
        if derived := self._doubts(Flaw.DERIVED):
            _, (name,), terms = derived[0]
            subject = f"Items {terms[0]!r} and {name!r} are identical but for their coding"
            if len(terms) > 1:
                subject = f"Item {name!r} is a total or mean of {listing(terms, 4)}"
            others = (
                f" The like holds for {plural(len(derived) - 1, 'more pair')}."
                if derived[1:]
                else ""
            )
            doubts.append(
                Message(
                    "derived_item",
                    "{subject}, which counts an answer twice. Leave one out.{others}",
                    subject=subject,
                    others=others,
                )
            )
        return doubts

    def remarks(self, others: Sequence[Hashable]) -> list[str]:
        """What was decided unasked, for the items and these other columns."""
        remarks, (clauses, taken) = list[str](), self._suspects(self.items, applied=True)
        if taken:
            labels = list(dict.fromkeys(label for codes in taken.values() for label in codes))
            signs = {sign for name in taken for sign in self.entries[name].suspects.values()}
            why = "" if signs <= {Sign.WORDS} else "".join(f" {c}." for c in clauses[:4])
            remarks.append(
                Message(
                    "taken_as_missing",
                    "Taken as no answer: {missing_values}.{why}",
                    Advice("To keep one as an answer, list it in {levels}."),
                    missing_values=Option(labels[:12]),
                    why=why,
                )
            )
        numbers = [name for name in others if self.entries[name].kind == "continuous"]
        if clauses := self._suspects(numbers, applied=True)[0]:
            remarks.append(
                Message(
                    "taken_as_no_value",
                    "Taken as no value. {clauses}.",
                    clauses=". ".join(clauses[:4]),
                )
            )
        remarks += [f"{clause}." for clause in self._suspects(numbers)[0]]
        if names := [doubt.columns[0] for doubt in self._doubts(Flaw.REORDERED)]:
            remarks.append(
                Message(
                    "reordered",
                    "{subject} codes that contradict the words, whose order was used: {order}.",
                    Advice("{levels} overrules that."),
                    subject=_subject(names),
                    order=listing(self.entries[names[0]].levels),
                )
            )
        if self._doubts(Flaw.LOOSE):
            remarks.append(
                Message(
                    "no_battery",
                    "These columns share no rating scale, or do not go together, so some may be "
                    "unordered choices or background facts.",
                    Advice(
                        "Check them: name the items in {items}, or edit the codebook that "
                        "{inspect} writes."
                    ),
                )
            )
        for _, bare, _ in self._doubts(Flaw.BARE_CODES):
            remarks.append(
                Message(
                    "bare_codes",
                    "{subject} numbered answers of no known scale, and no grid around them, so "
                    "they may be unordered choices or background facts.",
                    Advice("If so, pass {exclude}.", exclude=self._ranges(bare)),
                    subject=_subject(bare),
                )
            )
        if names := [doubt.columns[0] for doubt in self._doubts(Flaw.UNWEIGHTED)]:
            remarks.append(
                Message(
                    "unweighted",
                    "The fit is unweighted, though {columns} is named as a weight is.",
                    Advice("If it is the sampling weight, pass {weights}.", weights=names[0]),
                    columns=_names(names),
                )
            )
        return remarks

    def echoes(self) -> list[str]:
        """Of the columns that only repeat the items."""
        echoes: list[str] = []
        for reason in (Reason.COPY, Reason.TOTAL):
            if names := [name for name, entry in self.entries.items() if entry.reason is reason]:
                why = reason_of(self.entries[names[0]])
                more = f" The like holds for {_names(names[1:])}." if names[1:] else ""
                echoes.append(
                    Message(
                        "derived_column",
                        "Column {column!r} was left out: {why}.{more}",
                        column=names[0],
                        why=why,
                        more=more,
                    )
                )
        return echoes
