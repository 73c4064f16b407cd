"""A comparison in words and figures: its notes, its summary, and its part of a report."""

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
from ordmix._analyses.groups.compared import Compared
from ordmix._analyses.groups.invariance import LEVEL
from ordmix._analyses.groups.plots import flow_diagram, intervals
from ordmix._analyses.groups.quantities import KINDS
from ordmix._arrays import Floats
from ordmix._fitting.inference.criteria import Criteria
from ordmix._messages import Message
from ordmix._options import listing, plural, shortened
from ordmix._report.page import Picture, Section
from ordmix._report.render import Digest, Table, count, number

_MOST_LISTED, _MOST_NAMED, _NOTABLE_RMSEA = 200, 4, 0.05
_WAYS = {
    "shift": "answered higher or lower",
    "loading": "related differently to the other questions",
    "thresholds": "its scale used differently",
}
_DIGITS = {"df_denom": 0, "pvalue": 4, "adjusted": 4, "chi2": 1, "wald": 1, "size": 2}


def bic(compared: Compared) -> float:
    return Criteria(compared.facts.llf, compared.facts.df_model, compared.facts.nobs).bic


def invariance_warning(compared: Compared) -> str:
    if not compared.testable or not (biased := compared.invariance.query("biased")).size:
        return ""
    words, worst = captions(compared.fitted.codebook), biased.sort_values("size")[::-1]
    named = [
        f"{shortened(words[name])!r} ({' and '.join(_WAYS[part] for part in parts.split(', '))})"
        for name, parts in worst["differs"][:_MOST_NAMED].items()
    ]
    more = f" and {len(worst) - len(named)} more" if len(worst) > len(named) else ""
    text = (
        f"The comparison by {compared.comparison.groups.name!r} may be unfair. People who are "
        f"otherwise alike answer {plural(len(biased), 'question')} differently from one "
        f"{compared.noun} to another: {', '.join(named)}{more}."
    )
    if 2 * len(biased) >= len(compared.invariance):
        return Message(
            "invariance_fails",
            "{lead} That is too many to tell which {noun}s really differ.",
            lead=text,
            noun=compared.noun,
        )
    change = biased["change"].iloc[0]
    moved = (
        f"{change:.2f} standard deviations" if compared.continuum else f"{100 * change:.1f} points"
    )
    those = "them" if len(biased) > 1 else "it"
    return Message(
        "invariance_fails",
        "{lead} Without {those}, no {quantity} moves by more than {moved}.",
        lead=text,
        those=those,
        quantity=compared.main[:-1],
        moved=moved,
    )


def fairness(compared: Compared) -> str:
    """What can be said for a comparison in which no item is biased."""
    text = (
        f"No single question was found to work differently from one {compared.noun} to another, in "
        "its level, its relation to the others, or the use of its scale."
    )
    try:
        test = compared.overall.iloc[0]
    except ValueError:  # the groups are too small to be fitted apart
        return f"{text} With {compared.noun}s this small, only a large difference would have shown."
    if not (test["pvalue"] < LEVEL and test["rmsea"] >= _NOTABLE_RMSEA):
        return text
    return (
        f"Compare the {compared.noun}s with care. Though no single question stands out, a model of "
        f"its own for each {compared.noun} fits clearly better ({_shown_pvalue(test['pvalue'])}, "
        f"RMSEA {test['rmsea']:.2f}). They may differ in how widely people vary, or a little in "
        "many questions."
    )


def _shown_pvalue(pvalue: float) -> str:
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"


def _blanks(compared: Compared) -> list[str]:
    parts = []
    for what, table in compared.values.items():
        if len(labels := table.index[table["estimate"].isna()]):
            own = f"the {what} of {compared.noun} {listing(labels.unique(0), 4)}"
            parts.append(KINDS[what].subject or own)
    return parts


def notes(compared: Compared) -> list[str]:
    texts = [*filter(None, [invariance_warning(compared)]), *compared.facts.notes]
    errors, shares = (
        compared.uncertainty[0],
        compared.values.get("moves", compared.values[compared.main]),
    )
    if blanks := _blanks(compared):
        texts.append(
            Message(
                "undetermined",
                "The data do not determine {estimates}. They are left blank. That happens when "
                "a group was asked none of a dimension's items, all of a group give the lowest or "
                "the highest answers, nobody links two waves, or a covariate rules a move out.",
                estimates="; ".join(blanks),
            )
        )
    if np.isnan(errors).all():
        texts.append(
            Message(
                "not_identified", "The model is not identified, so the comparison has no errors."
            )
        )
    if n_zeros := int((shares["estimate"] * shares["base"] < 0.01).sum()):
        texts.append(
            Message(
                "estimates_at_zero",
                "{estimates} at 0 may have too short an interval.",
                estimates=plural(n_zeros, "estimate"),
            )
        )
    if not compared.testable:
        texts.append(
            Message(
                "invariance_untested",
                "With so many {noun}s, it is not tested whether the items work alike.",
                noun=compared.noun,
            )
        )
    if compared.continuum and compared.comparison.persons and not compared.comparison.repeated:
        texts.append(
            Message(
                "repeated_errors",
                "Stability is too high if people repeat their own way with an item.",
            )
        )
    return texts


def _shown(compared: Compared) -> list[str]:
    one_matrix = compared.comparison.constant or len(compared.comparison.groups.labels) == 2
    hidden = ("correlations", "moves" if one_matrix else "overall")
    return [what for what in compared.values if what not in hidden]


def _invariance_table(compared: Compared) -> Table:
    table = compared.invariance[["size", "chi2", "df", "pvalue", "adjusted", "differs"]].copy()
    table["highest"] = [
        str(x) if "shift" in parts and x is not None else ""
        for x, parts in compared.invariance[["highest", "differs"]].to_numpy()
    ]
    title = (
        f"Whether each item works alike in every {compared.noun}; its size is in standard "
        "deviations"
    )
    return Table.of(title, captioned(table, compared.fit), _DIGITS, source=compared.invariance)


def _tables(compared: Compared, alpha: float) -> list[Table]:
    facts, comparison = compared.facts, compared.comparison
    title = f"{plural(len(comparison.groups.labels), compared.noun)} of {comparison.groups.name!r}"
    rows = {
        "People" if comparison.persons else "Respondents": count(facts.nobs),
        "Estimated": "jointly" if facts.joint else "in two steps",
        "Log-likelihood": number(facts.llf),
        "Parameters": number(facts.df_model),
        "BIC": number(bic(compared), 1),
    }
    tables = [Table(title, None, list(rows.items()))]
    if facts.sizes and not comparison.n_types:
        labels = pd.Index(comparison.groups.labels, name=compared.noun, tupleize_cols=False)
        sizes = pd.DataFrame({"respondents": facts.sizes}, labels)
        title = "Sizes" if len(sizes) <= _MOST_LISTED else f"Sizes of the first {_MOST_LISTED}"
        tables.append(Table.of(title, sizes[:_MOST_LISTED], 0, source=sizes))
    for what in _shown(compared):
        table, title = (
            compared.estimates(what, alpha),
            f"{KINDS[what].title}, with {100 * (1 - alpha):g}% intervals",
        )
        whole = table
        if len(labels := table.index.unique(0)) > _MOST_LISTED:
            title += f": the first {_MOST_LISTED} of {len(labels):,} {compared.noun}s"
            table = table.loc[labels[:_MOST_LISTED]]
        tables.append(Table.of(title, table, _DIGITS, source=whole))
    tables.append(
        Table.of(f"Tests of no difference between the {compared.noun}s", compared.tests, _DIGITS)
    )
    if any(terms and terms.coding for terms in (comparison.first, comparison.moves)):
        tables.append(
            Table.of("Tests that a covariate has no effect", compared.covariate_tests, _DIGITS)
        )
    return tables


def summary(compared: Compared, alpha: float) -> Digest:
    tested = [_invariance_table(compared)] if compared.testable else []
    return Digest(_tables(compared, alpha) + tested, notes(compared))


def _titles(compared: Compared) -> dict[Any, str]:
    if compared.continuum:
        return {name: dimension_title(name) for name in compared.values["means"].index.unique(1)}
    return dict(zip(cluster_index(compared.fit), cluster_titles(compared.fit), strict=True))


def flows(compared: Compared) -> Floats:
    size = compared.fit.shape.n_clusters
    shares, moves = (compared.values[x]["estimate"].to_numpy() for x in ("shares", "moves"))
    return shares.reshape(-1, size, 1)[:-1] * moves.reshape(-1, size, size)


def figure(compared: Compared, alpha: float = 0.05, ax: Any = None) -> Any:
    titles = _titles(compared)
    if "moves" in compared.values:
        shares = compared.values["shares"]["estimate"].to_numpy().reshape(-1, len(titles))
        return flow_diagram(
            shares, flows(compared), compared.comparison.groups.labels, [*titles.values()], ax
        )
    table = compared.estimates(compared.main, alpha).rename(titles, level=1)
    table = table.rename("type {}".format, level=0) if compared.comparison.n_types else table
    axis = "mean, in standard deviations" if compared.continuum else "share"
    return intervals(table, axis, bool(compared.comparison.persons), ax)


def _crosstab(compared: Compared, what: str, title: str) -> Table:
    """A column for each cluster or dimension, with the intervals in brackets."""
    table, titles = compared.estimates(what, 0.05), _titles(compared)
    form = "{:z.2f} ({:z.2f} to {:z.2f})" if compared.continuum else "{:.0%} ({:.0%} to {:.0%})"
    cells = [
        "" if np.isnan(row[0]) else form.format(*row).partition(" (nan")[0]
        for row in table[["estimate", "lower", "upper"]].to_numpy()
    ]
    labels = table.index.droplevel(-1).unique().to_frame(index=False).astype(object)
    if "from" in labels:
        labels["from"] = labels["from"].map(titles)
    index = pd.MultiIndex.from_frame(labels) if labels.shape[1] > 1 else pd.Index(labels.iloc[:, 0])
    frame = pd.DataFrame(np.reshape(cells, (len(labels), -1)), index, [*titles.values()])
    if list(index.names) == ["group"] and compared.facts.sizes:
        frame.insert(
            0, beside_clusters(compared.fit, "respondents"), [*map(count, compared.facts.sizes)]
        )
    title = f"{title}, with 95% intervals"
    if len(frame) > _MOST_LISTED:
        title += f": the first {_MOST_LISTED} of {len(frame):,} rows; the workbook has all"
    elif index.nlevels == 1 and len(titles) > max(len(frame), 4):
        frame = frame.T
    return Table.of(title, frame[:_MOST_LISTED], source=table)


def brief_tables(compared: Compared) -> list[Table]:
    titles = {what: kind.title for what, kind in KINDS.items()}
    titles |= {what: f"{titles[what]}, from rows to columns" for what in ("moves", "overall")}
    chosen = [what for what in _shown(compared) if what != "changes" or compared.continuum]
    chosen = [what for what in chosen if what not in ("shifts", "repetition")]
    return [_crosstab(compared, what, titles[what]) for what in chosen]


def _parts(compared: Compared) -> list[Any]:
    pvalue, noun = compared.tests["pvalue"].iloc[0], compared.fit.labels.noun
    subject = "mean scores" if compared.continuum else f"{noun}s' shares"
    verdict = "differ by more than chance" if pvalue < 0.05 else "do not clearly differ"
    shown = _shown_pvalue(pvalue)
    lead = (
        [f"Between the {compared.noun}s, the {subject} {verdict} ({shown})."] if pvalue >= 0 else []
    )
    caption = f"The {subject}, with 95% intervals."
    if "moves" in compared.values:
        if (staying := pd.Series(np.einsum("tgg->t", flows(compared))).mean()) >= 0:
            lead.append(f"From one wave to the next, {staying:.0%} stay in their {noun}.")
        caption = f"Each band is the people who go from one {noun} to another, or stay."
    return [" ".join(lead), Picture(partial(figure, compared), caption), *brief_tables(compared)]


def sections(compared: Sequence[Compared]) -> tuple[Section, Section]:
    """Of one question, and a fold. The first comparison is of the model that the verdict chose."""
    first = compared[0]
    name = first.comparison.groups.name
    texts = notes(first)
    if first.testable and not invariance_warning(first):
        texts.insert(0, fairness(first))
    title = f"Change over {name}" if first.comparison.persons else f"By {name}"
    own = _parts(first)
    parts = [own[0], *texts, *own[1:], *(part for other in compared[1:] for part in _parts(other))]
    details = [summary(first, 0.05), *(Digest(_tables(x, 0.05), []) for x in compared[1:])]
    return Section(title, parts), Section(f"{title}: estimates and tests", details)
