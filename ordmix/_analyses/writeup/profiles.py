"""A page on each cluster, for a client: its size, the answers that mark it, and who is in it."""

from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from ordmix._analyses.outcomes.banner_rows import MEAN, Rows
from ordmix._analyses.outcomes.tables import ClusterMeans
from ordmix._analyses.writeup.cards import marking_traits
from ordmix._analyses.writeup.policies import WORDING
from ordmix._analyses.writeup.sections import OtherColumns
from ordmix._fitting.inference.fit import Fit
from ordmix._report.page import Card, Section
from ordmix._report.render import TextTable, measurement


def _marks_table(fit: Fit, g: int, title: str) -> TextTable:
    rows = [[f"{x.stem} {x.question}".strip(), x.answer] for x in marking_traits(fit, g)]
    return TextTable(f"What marks {title}", ["question", "answers"], rows, n_labels=2)


def _typical(rows: Rows, totals: np.ndarray, g: int) -> list[str]:
    """Return a number's mean, or the answer that cluster g has most in excess, beside the total."""
    own = rows.figures[:, g]
    if rows.statistics == [MEAN]:
        return ["its mean", measurement(own[0], 3), measurement(totals[0], 3)]
    k = int(np.argmax(own - totals))
    if own[k] - totals[k] < WORDING.least_excess:
        return ["as everyone", "", ""]
    return [rows.statistics[k], f"{own[k]:.0%}", f"{totals[k]:.0%}"]


def _members_rows(
    means: ClusterMeans, questions: Mapping[Hashable, str]
) -> Iterator[list[list[str]]]:
    """Yield each background column's row for each cluster."""
    fit = means.fit
    weights = fit.survey.rows("This").design.row_weights()
    pvalues = means.tests()["pvalue"]
    for (name, column), pvalue in zip(means.columns.items(), pvalues, strict=True):
        answered = np.isfinite(column.values[:, 0])
        totals = np.average(column.values[answered], axis=0, weights=weights[answered])
        differs = "" if np.isnan(pvalue) else "yes" if pvalue < WORDING.profile_level else "no"
        question = questions.get(name) or str(name)
        clusters = range(fit.shape.n_clusters)
        yield [[question, *_typical(Rows.of(column), totals, g), differs] for g in clusters]


def profile_pages(fit: Fit, cards: Sequence[Card], background: OtherColumns) -> list[Section]:
    """Return a section for each cluster. One cluster has none, nor have growth classes."""
    if fit.shape.n_clusters == 1 or fit.shape.growth:
        return []
    noun = fit.labels.noun
    by_column = (
        list(_members_rows(background.means, background.questions)) if background.means else []
    )
    pages = []
    for g, card in enumerate(cards):
        size = f"This {noun} is {card.share:.0%} of the sample: about {card.size:,.0f} of "
        size += f"{fit.nobs:,.0f}."
        parts: list[str | TextTable] = [
            " ".join([size, *card.descriptions]),
            _marks_table(fit, g, card.title),
        ]
        if by_column:
            headings = ["", "Stands out", f"This {noun}", "Everyone", f"The {noun}s differ"]
            rows = [by_cluster[g] for by_cluster in by_column]
            parts.append(TextTable(f"Who is in {card.title}", headings, rows, n_labels=2))
        pages.append(Section(f"{card.title} ({card.share:.0%})", parts))
    return pages
