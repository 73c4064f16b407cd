"""Data screening: rows and items that could only mislead the search for clusters.

Each finding is an `Artefact`: a note for the user, with the rows or items to set aside. Rows that
are set aside are left out of the fit, but are still classified. A survey holds its answers as
distinct *patterns*, and ``rows.places`` gives each row's pattern.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ordmix._analyses.verdict.policies import ARTEFACTS
from ordmix._arrays import Bools, Floats
from ordmix._data.survey.lines import follows
from ordmix._data.survey.repeats import repeats
from ordmix._data.survey.survey import Survey
from ordmix._fitting.inference.sincerity import one_way
from ordmix._messages import Advice, Message
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.response_style import batteries_of
from ordmix._options import listing, plural


class Artefact(NamedTuple):
    """Something in the data that can make clusters, though it says nothing about opinions."""

    text: Message  # the note for the user
    rows: Bools | None = None  # which rows to set aside, if any
    items: tuple[int, ...] = ()  # and which items

    def removed_from(self, survey: Survey) -> Survey:
        return survey.without(self.items, self.rows, self.text)

    def left_in(self) -> "Artefact":
        """Return the finding of a search that could not be repeated, so that nothing was removed.

        The fact ``fate`` of its note is what says that something was.
        """
        fate = (
            "That was found too late to repeat the search, so the fit still includes it, and the "
            "clusters may reflect it. Leave it out of the data, and analyse again."
        )
        return Artefact(self.text.with_facts(fate=fate))


def screen(survey: Survey) -> tuple[Survey, list[Artefact]]:
    """Return the survey without repeated rows and derived or unrelated items, and what went."""
    set_aside = []
    for find in (_repeated_rows, _derived_item, _unrelated_items):
        while artefact := find(survey):
            set_aside.append(artefact)
            survey = artefact.removed_from(survey)
    return survey, set_aside


def _repeated_rows(survey: Survey) -> Artefact | None:
    """Return the rows that repeat an otherwise isolated answer pattern many times, as if pasted.

    They would form a cluster of their own. They are kept if they are most of the sample.
    """
    rows = survey.rows("analyze()")
    nobs = survey.tables.nobs
    is_repeated = repeats(rows).crowds
    count = float(rows.design.frequencies @ is_repeated)
    if not 0 < count <= ARTEFACTS.most_repeated_share * nobs:
        return None
    note = Message(
        "repeated_crowd",
        "{rows} ({share:.0%}) are repeats of {sets} of answers that hardly anyone else comes "
        "near. They were left out of the fit, but are still classified. Check for pasted or "
        "duplicated rows.",
        rows=plural(round(count), "row"),
        share=count / nobs,
        sets=plural(len(set(rows.places[is_repeated])), "set"),
    )
    return Artefact(note, is_repeated)


def _derived_item(survey: Survey) -> Artefact | None:
    """Return the first item that is a total, mean or copy of others, if two would remain."""
    names = survey.codebook.names
    for name, terms in survey.rows("analyze()").derived.items():
        if name in names and len(names) > 2:
            note = Message(
                "derived_item",
                "Column {column!r} is {relation} of {terms}, so it was left out of the fit "
                "for all respondents.",
                Advice("Leave it out of {items}."),
                column=name,
                relation="a total or mean" if len(terms) > 1 else "a copy",
                terms=listing(terms, 4),
            )
            return Artefact(note, items=(names.index(name),))
    return None


def _independence_pvalues(survey: Survey) -> Floats:
    """Return the p-value of Pearson's test of independence for each two items, (P, P).

    X^2 = sum (observed - expected)^2 / expected has (rows - 1) (columns - 1) degrees of freedom,
    counting the categories that occur. Under unequal weights it is scaled to Kish's effective
    sample size. The diagonal is 1.
    """
    counts = survey.tables.counts  # (P, P, C, C)
    row_totals = counts.sum(axis=3, keepdims=True)
    column_totals = counts.sum(axis=2, keepdims=True)
    totals = row_totals.sum(axis=2, keepdims=True)
    expected = row_totals * column_totals / np.maximum(totals, 1e-300)
    pearson = ((counts - expected) ** 2 / np.maximum(expected, 1e-300)).sum(axis=(2, 3))
    n_rows = (row_totals > 0).sum(axis=(2, 3))
    n_columns = (column_totals > 0).sum(axis=(2, 3))
    df = np.maximum((n_rows - 1) * (n_columns - 1), 1)
    pvalues = chdtrc(df, pearson * survey.rows("analyze()").design.effective_share())
    np.fill_diagonal(pvalues, 1.0)
    return pvalues


def _unrelated_items(survey: Survey) -> Artefact | None:
    """Return the nominal and continuous items that are associated with no other item.

    Every cluster would pay for each category of such a nominal item, and clusters would follow the
    shape of a continuous one. Where its kind is not the minority, it is the noise that the model is
    there to find, and it stays unless it is skewed.
    """
    items = survey.codebook.items
    bonferroni_pvalues = _independence_pvalues(survey).min(axis=1) * (len(items) - 1)
    is_related = bonferroni_pvalues < ARTEFACTS.related_level
    kinds = [item.kind for item in items]
    unrelated = []
    for i, kind in enumerate(kinds):
        if is_related[i] or kind == "ordinal":
            continue
        is_minority = 2 * kinds.count(kind) < len(kinds)
        if is_minority or _is_skewed(survey, i):
            unrelated.append(i)
    if not unrelated or is_related.sum() < 2:
        return None
    note = Message(
        "unrelated_item",
        "Column {columns} is unrelated to every other item, so it was left out of the fit for "
        "all respondents: it could only make clusters of its own, or hide others.",
        Advice("To compare the clusters on it, name it in {outcomes}."),
        columns=listing(items[i].name for i in unrelated),
    )
    return Artefact(note, items=tuple(unrelated))


def _is_skewed(survey: Survey, i: int) -> bool:
    """Return whether item i is continuous, with a skewness beyond 1 in either direction."""
    if survey.codebook.items[i].kind != "continuous":
        return False
    patterns = survey.rows("analyze()").patterns.observed()
    values = patterns.values[:, i - patterns.n_ordinal]
    third_moment = np.nanmean((values - np.nanmean(values)) ** 3)
    return bool(abs(third_moment) > np.nanstd(values) ** 3)


def straight_liners(survey: Survey, mixture: Mixture) -> list[Artefact]:
    """Return an artefact for each long battery in which many give one answer throughout.

    A *battery* is a set of items with one answer scale, and a *line* is one answer to all of them.
    The ``mixture`` estimates how many follow each line by habit. That must be over half of those
    who were seen to, since the others did so by chance.

    Usually the model allows for them, and the artefact is only a note. They are set aside if one or
    two other items would decide their clusters. With no other item, they are set aside if they are
    a crowd and no item runs in reverse, since a habit then cannot be told from an opinion.

    Each row of ``lines`` has one line's codes, with -1 for the items outside its battery.
    """
    rows = survey.rows("analyze()")
    names = survey.codebook.names
    style = mixture.style
    artefacts = []
    for in_battery in batteries_of(style.lines).T > 0:  # which lines belong to one battery
        lines = style.lines[in_battery]
        items = np.flatnonzero(lines[0] >= 0)
        follows_any = np.any([follows(rows.patterns.codes, line) for line in lines], axis=0)
        is_liner = follows_any[rows.places]
        count = rows.design.frequencies @ is_liner
        share = count / survey.tables.nobs
        share_by_habit = style.straight[in_battery].sum()
        is_notable = ARTEFACTS.notable_liners <= share < 2 * share_by_habit
        if len(items) < ARTEFACTS.long_battery or not is_notable:
            continue

        n_other_items = len(names) - len(items)
        if n_other_items:
            is_set_aside = n_other_items <= ARTEFACTS.few_other_items
        else:
            is_set_aside = share >= ARTEFACTS.crowd_of_liners and one_way(mixture, items)
        if is_set_aside:
            fate = "They were left out of the fit, but are still classified. Check these rows."
        else:
            fate = (
                "The model allows for that habit, so it makes no types or dimensions, but segments "
                "follow the answers as given. Consider leaving these rows out."
            )
        note = Message(
            "straight_liners",
            "{respondents} ({share:.0%}) gave one answer to all that they answered of {n_items} "
            "questions, of which the first is {first!r} and the last {last!r}. {fate}",
            respondents=plural(round(count), "respondent"),
            share=share,
            n_items=len(items),
            first=names[items[0]],
            last=names[items[-1]],
            fate=fate,
        )
        artefacts.append(Artefact(note, is_liner if is_set_aside else None))
    return artefacts
