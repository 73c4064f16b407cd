"""A fitted comparison of groups or waves in words: its notes, summary, figure and part of a report.

A *continuum* is a fit with one cluster, whose groups are compared on the means of its dimensions.
Other fits compare their shares of the clusters. That table is the *main* one. ``what`` names a
table of estimates, and ``alpha`` is one less the level of its intervals.

An item is *biased* if it shows differential functioning that is both significant and large: people
who are otherwise alike answer it differently by group. A shown `TextTable` may be cut short or
rounded, so it keeps all its numbers as its ``source``, for workbooks.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ordmix._analyses.common.labels import (
    beside_clusters,
    captioned,
    captions,
    cluster_index,
    cluster_titles,
    dimension_title,
)
from ordmix._analyses.groups.compared import FittedComparison
from ordmix._analyses.groups.plots import flow_diagram, intervals
from ordmix._analyses.groups.policies import COMPARISON, INVARIANCE
from ordmix._analyses.groups.quantities import KINDS
from ordmix._arrays import Floats
from ordmix._fitting.inference.criteria import Criteria
from ordmix._messages import Message
from ordmix._options import listing, plural
from ordmix._report.page import Picture, Section
from ordmix._report.render import TextSummary, TextTable, count, number

_DIGITS = {"df_denom": 0, "pvalue": 4, "adjusted": 4, "chi2": 1, "wald": 1, "size": 2}
# What it means that each part of an item differs.
_MEANINGS = {
    "shift": "answered higher or lower",
    "loading": "related differently to the other questions",
    "thresholds": "its scale used differently",
}


def _shown_pvalue(pvalue: float) -> str:
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"


def _biased_items(compared: FittedComparison, biased: pd.DataFrame) -> str:
    """Return a list in words of the most biased items, each with how it differs."""
    questions = captions(compared.fitted.codebook)
    worst_first = biased.sort_values("size")[::-1]
    named = []
    for name, parts in worst_first["differs"][: COMPARISON.most_named_items].items():
        meanings = " and ".join(_MEANINGS[part] for part in parts.split(", "))
        named.append(f"{questions[name]!r} ({meanings})")
    n_more = len(biased) - len(named)
    return ", ".join(named) + (f" and {n_more} more" if n_more else "")


def invariance_warning(compared: FittedComparison) -> str:
    """Return a warning that names the biased items, or "" if none is known.

    It says how far the results move without them. If half of the items or more are biased, nobody
    can tell which are the sound ones, and it says that instead.
    """
    if not compared.testable:
        return ""
    biased = compared.invariance.query("biased")
    if biased.empty:
        return ""
    noun = compared.comparison.noun
    lead = (
        f"The comparison by {compared.comparison.groups.name!r} may be unfair. People who are "
        f"otherwise alike answer {plural(len(biased), 'question')} differently from one "
        f"{noun} to another: {_biased_items(compared, biased)}."
    )
    if 2 * len(biased) >= len(compared.invariance):
        template = "{lead} That is too many to tell which {noun}s really differ."
        return Message("invariance_fails", template, lead=lead, noun=noun)
    change = biased["change"].iloc[0]  # it is that without all of them, in each of their rows
    if compared.continuum:
        quantity = "mean"
        moved = f"{change:.2f} standard deviations"
    else:
        quantity = "share"
        moved = f"{100 * change:.1f} points"
    return Message(
        "invariance_fails",
        "{lead} Without {those}, no {quantity} moves by more than {moved}.",
        lead=lead,
        those="them" if len(biased) > 1 else "it",
        quantity=quantity,
        moved=moved,
    )


def fairness(compared: FittedComparison) -> str:
    """Return what can be said for a comparison in which no item is biased.

    It is a reassurance, unless the test of all the items at once rejects with a notable RMSEA.
    """
    noun = compared.comparison.noun
    text = (
        f"No single question was found to work differently from one {noun} to another, in "
        "its level, its relation to the others, or the use of its scale."
    )
    try:
        test = compared.overall.iloc[0]
    except ValueError:  # the groups are too small to be fitted apart
        return f"{text} With {noun}s this small, only a large difference would have shown."
    if not (test["pvalue"] < INVARIANCE.level and test["rmsea"] >= INVARIANCE.notable_rmsea):
        return text
    return (
        f"Compare the {noun}s with care. Though no single question stands out, a model of "
        f"its own for each {noun} fits clearly better ({_shown_pvalue(test['pvalue'])}, "
        f"RMSEA {test['rmsea']:.2f}). They may differ in how widely people vary, or a little in "
        "many questions."
    )


def _undetermined_estimates(compared: FittedComparison) -> list[str]:
    """Return a phrase for each table that has estimates which the data do not determine."""
    phrases = []
    for what, table in compared.values.items():
        labels = table.index[table["estimate"].isna()]
        if len(labels):
            by_group = f"the {what} of {compared.comparison.noun} {listing(labels.unique(0), 4)}"
            phrases.append(KINDS[what].subject or by_group)
    return phrases


def _n_shares_at_zero(compared: FittedComparison) -> int:
    """Return how many of the moves, or else of the shares, stand for next to no respondent."""
    shares = compared.values.get("moves", compared.values[compared.main])
    counts = shares["estimate"] * shares["base"]  # NaN for means
    return int((counts < COMPARISON.negligible_count).sum())


def notes(compared: FittedComparison) -> list[str]:
    """Return all that is doubtful in a comparison.

    Biased items come first, then the notes made when it was fitted, then estimates without a value
    or a sound error, and last what was not tested or modelled.
    """
    comparison = compared.comparison
    warning = invariance_warning(compared)
    texts = [warning] if warning else []
    texts += compared.facts.notes
    errors = compared.uncertainty.errors
    if undetermined := _undetermined_estimates(compared):
        template = (
            "The data do not determine {estimates}. They are left blank. That happens when "
            "a group was asked none of a dimension's items, all of a group give the lowest or "
            "the highest answers, nobody links two waves, or a covariate rules a move out."
        )
        texts.append(Message("undetermined", template, estimates="; ".join(undetermined)))
    if np.isnan(errors).all():
        template = "The model is not identified, so the comparison has no errors."
        texts.append(Message("not_identified", template))
    if n_zeros := _n_shares_at_zero(compared):
        template = "{estimates} at 0 may have too short an interval."
        texts.append(Message("estimates_at_zero", template, estimates=plural(n_zeros, "estimate")))
    if not compared.testable:
        template = "With so many {noun}s, it is not tested whether the items work alike."
        texts.append(Message("invariance_untested", template, noun=comparison.noun))
    if compared.continuum and comparison.persons and not comparison.repeated:
        template = "Stability is too high if people repeat their own way with an item."
        texts.append(Message("repeated_errors", template))
    return texts


# The summary.


def bic(compared: FittedComparison) -> float:
    return Criteria(compared.facts.llf, compared.facts.df_model, compared.facts.nobs).bic


def _shown_tables(compared: FittedComparison) -> list[str]:
    """Return the names of the tables to print. Of the moves by step and overall, one is enough."""
    has_one_matrix = compared.comparison.constant or compared.comparison.n_groups == 2
    hidden = ("correlations", "moves" if has_one_matrix else "overall")
    return [what for what in compared.values if what not in hidden]


def _invariance_table(compared: FittedComparison) -> TextTable:
    """Return the items' tests of invariance. The highest group is named where a shift differs."""
    tests = compared.invariance
    table = tests[["size", "chi2", "df", "pvalue", "adjusted", "differs"]].copy()
    table["highest"] = [
        str(group) if "shift" in parts and group is not None else ""
        for group, parts in tests[["highest", "differs"]].to_numpy()
    ]
    title = (
        f"Whether each item works alike in every {compared.comparison.noun}; its size is in "
        "standard deviations"
    )
    return TextTable.of(title, captioned(table, compared.fit), _DIGITS, source=tests)


def _facts_table(compared: FittedComparison) -> TextTable:
    """Return the head of the summary: what was compared, how, and how well the model fits."""
    facts = compared.facts
    comparison = compared.comparison
    rows = {
        "People" if comparison.persons else "Respondents": count(facts.nobs),
        "Estimated": "jointly" if facts.joint else "in two steps",
        "Log-likelihood": number(facts.llf),
        "Parameters": number(facts.df_model),
        "BIC": number(bic(compared), 1),
    }
    title = f"{plural(comparison.n_groups, comparison.noun)} of {comparison.groups.name!r}"
    return TextTable(title, None, list(rows.items()))


def _sizes_table(compared: FittedComparison) -> TextTable:
    comparison = compared.comparison
    labels = pd.Index(comparison.groups.labels, name=comparison.noun, tupleize_cols=False)
    sizes = pd.DataFrame({"respondents": compared.facts.sizes}, labels)
    most = COMPARISON.most_listed
    title = "Sizes" if len(sizes) <= most else f"Sizes of the first {most}"
    return TextTable.of(title, sizes[:most], 0, source=sizes)


def _estimates_table(compared: FittedComparison, what: str, alpha: float) -> TextTable:
    """Return one table of estimates with their intervals. Of many groups it shows the first."""
    estimates = compared.estimates(what, alpha)
    title = f"{KINDS[what].title}, with {100 * (1 - alpha):g}% intervals"
    labels = estimates.index.unique(0)
    most = COMPARISON.most_listed
    shown = estimates
    if len(labels) > most:
        title += f": the first {most} of {len(labels):,} {compared.comparison.noun}s"
        shown = estimates.loc[labels[:most]]
    return TextTable.of(title, shown, _DIGITS, source=estimates)


def _tables(compared: FittedComparison, alpha: float) -> list[TextTable]:
    """Return the summary's facts, sizes, estimates and tests: all but the check of invariance."""
    comparison = compared.comparison
    tables = [_facts_table(compared)]
    if compared.facts.sizes and not comparison.n_types:
        tables.append(_sizes_table(compared))
    tables += [_estimates_table(compared, what, alpha) for what in _shown_tables(compared)]
    title = f"Tests of no difference between the {comparison.noun}s"
    tables.append(TextTable.of(title, compared.tests, _DIGITS))
    if comparison.has_coded_covariates:
        title = "Tests that a covariate has no effect"
        tables.append(TextTable.of(title, compared.covariate_tests, _DIGITS))
    return tables


def summary(compared: FittedComparison, alpha: float) -> TextSummary:
    invariance = [_invariance_table(compared)] if compared.testable else []
    return TextSummary(_tables(compared, alpha) + invariance, notes(compared))


# The figure, and the report.


def _column_titles(compared: FittedComparison) -> dict[Any, str]:
    """Return the title of each dimension or cluster, by its label in the main table."""
    if compared.continuum:
        return {name: dimension_title(name) for name in compared.values["means"].index.unique(1)}
    return dict(zip(cluster_index(compared.fit), cluster_titles(compared.fit), strict=True))


def _flows(compared: FittedComparison) -> Floats:
    """Return the share of all the people who make each move, (steps between waves, from, to)."""
    n_clusters = compared.fit.shape.n_clusters
    shares = compared.values["shares"]["estimate"].to_numpy().reshape(-1, n_clusters, 1)
    moves = compared.values["moves"]["estimate"].to_numpy().reshape(-1, n_clusters, n_clusters)
    return shares[:-1] * moves


def figure(compared: FittedComparison, alpha: float = 0.05, ax: Any = None) -> Any:
    """Draw the flows between clusters over the waves, or else the main table with intervals."""
    comparison = compared.comparison
    titles = _column_titles(compared)
    if "moves" in compared.values:
        shares = compared.values["shares"]["estimate"].to_numpy().reshape(-1, len(titles))
        waves = comparison.groups.labels
        return flow_diagram(shares, _flows(compared), waves, list(titles.values()), ax)
    table = compared.estimates(compared.main, alpha).rename(titles, level=1)
    if comparison.n_types:
        table = table.rename("type {}".format, level=0)
    axis = "mean, in standard deviations" if compared.continuum else "share"
    return intervals(table, axis, bool(comparison.persons), ax)


def _cell(estimate: float, lower: float, upper: float, as_percent: bool) -> str:
    """Return an estimate with its interval in brackets, leaving out whatever is not known."""
    form = ".0%" if as_percent else "z.2f"
    if np.isnan(estimate):
        return ""
    if np.isnan(lower):
        return f"{estimate:{form}}"
    return f"{estimate:{form}} ({lower:{form}} to {upper:{form}})"


def _crosstab(compared: FittedComparison, what: str, title: str) -> TextTable:
    """Return a table of estimates with a column for each cluster or dimension, for a report.

    Groups get a column of their sizes. A table that would be much wider than long is transposed.
    """
    table = compared.estimates(what, 0.05)
    titles = _column_titles(compared)
    cells = [
        _cell(estimate, lower, upper, as_percent=not compared.continuum)
        for estimate, lower, upper in table[["estimate", "lower", "upper"]].to_numpy()
    ]
    # The last level of the index becomes the columns, and the others label the rows.
    labels = table.index.droplevel(-1).unique().to_frame(index=False).astype(object)
    if "from" in labels:
        labels["from"] = labels["from"].map(titles)
    index = pd.MultiIndex.from_frame(labels) if labels.shape[1] > 1 else pd.Index(labels.iloc[:, 0])
    frame = pd.DataFrame(np.reshape(cells, (len(labels), -1)), index, list(titles.values()))
    if list(index.names) == ["group"] and compared.facts.sizes:
        sizes = [count(size) for size in compared.facts.sizes]
        frame.insert(0, beside_clusters(compared.fit, "respondents"), sizes)

    title = f"{title}, with 95% intervals"
    most = COMPARISON.most_listed
    if len(frame) > most:
        title += f": the first {most} of {len(frame):,} rows; the workbook has all"
    elif index.nlevels == 1 and len(titles) > max(len(frame), 4):
        frame = frame.T
    return TextTable.of(title, frame[:most], source=table)


def brief_tables(compared: FittedComparison) -> list[TextTable]:
    """Return the cross-tables that a report shows, which leave out the tables about items."""
    left_out = {"shifts", "repetition"}
    if not compared.continuum:
        left_out.add("changes")
    tables = []
    for what in _shown_tables(compared):
        if what in left_out:
            continue
        title = KINDS[what].title
        if what in ("moves", "overall"):
            title += ", from rows to columns"
        tables.append(_crosstab(compared, what, title))
    return tables


def _findings(compared: FittedComparison) -> list[Any]:
    """Return a paragraph on whether the groups differ, then the figure, then the brief tables."""
    cluster = compared.fit.labels.noun  # the report's word for one, such as "segment"
    subject = "mean scores" if compared.continuum else f"{cluster}s' shares"
    sentences = []
    pvalue = compared.tests["pvalue"].iloc[0]
    if not np.isnan(pvalue):
        verdict = "differ by more than chance" if pvalue < 0.05 else "do not clearly differ"
        sentences.append(
            f"Between the {compared.comparison.noun}s, the {subject} {verdict} "
            f"({_shown_pvalue(pvalue)})."
        )
    caption = f"The {subject}, with 95% intervals."
    if "moves" in compared.values:
        # The mean is over the steps for which it is known.
        staying = pd.Series(np.einsum("tgg->t", _flows(compared))).mean()
        if not np.isnan(staying):
            sentences.append(f"From one wave to the next, {staying:.0%} stay in their {cluster}.")
        caption = f"Each band is the people who go from one {cluster} to another, or stay."
    picture = Picture(partial(figure, compared), caption)
    return [" ".join(sentences), picture, *brief_tables(compared)]


def sections(compared: Sequence[FittedComparison]) -> tuple[Section, Section]:
    """Return a report's section on one grouping column, and a section of its details.

    ``compared`` has that column's comparison in each of the report's models. The first is in the
    model that the report recommends, and only it has its notes and its invariance shown.
    """
    chosen, *others = compared
    cautions = notes(chosen)
    if chosen.testable and not invariance_warning(chosen):
        cautions.insert(0, fairness(chosen))
    paragraph, *exhibits = _findings(chosen)
    parts = [paragraph, *cautions, *exhibits]
    for other in others:
        parts += _findings(other)
    details = [summary(chosen, 0.05), *(TextSummary(_tables(other, 0.05), []) for other in others)]
    name = chosen.comparison.groups.name
    title = f"Change over {name}" if chosen.comparison.persons else f"By {name}"
    return Section(title, parts), Section(f"{title}: estimates and tests", details)
