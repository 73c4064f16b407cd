"""What the page draws with the browser's own means, as tables and figures for Word.

An `ItemRow` has an item's mean and its answers' shares in each cluster. ``titles`` name the
clusters.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ordmix._report import canvas
from ordmix._report.page import ItemRow, RespondentMap, Scale
from ordmix._report.render import TextTable, measurement

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _whole_question(stem: str, question: str, shows_stems: bool) -> str:
    return f"{stem} {question}".strip() if shows_stems else question


def scales_table(scales: Sequence[Scale], shows_stems: bool) -> TextTable:
    """Return each dimension's strongest questions, with the answers typical of its two ends."""
    rows = []
    for scale in scales:
        for k, pole in enumerate(scale.poles):
            title = f"{scale.title} ({scale.facts})" if k == 0 else ""
            question = _whole_question(pole.stem, pole.question, shows_stems)
            rows.append([title, question, pole.low, pole.high])
    headings = ["dimension", "question", "Typical if low", "Typical if high"]
    return TextTable("What the questions measure", headings, rows, n_labels=4)


def means_table(
    caption: str, rows: Sequence[ItemRow], titles: Sequence[str], shows_stems: bool
) -> TextTable:
    """Return the clusters' means. Each row has the number that `means_figure` gives it."""
    has_clusters = len(titles) > 1
    lines = []
    for k, row in enumerate(rows, 1):
        question = _whole_question(row.stem, row.question, shows_stems)
        means = [measurement(mean, decimals=2) for mean in row.means]
        separation = [f"{row.separation:.0%}"] * has_clusters
        lines.append([f"{k}. {question}", " to ".join(row.ends), *means, *separation])
    return TextTable(caption, ["", "scale", *titles, *["separation"] * has_clusters], lines, 2)


def answers_table(rows: Sequence[ItemRow], titles: Sequence[str], shows_stems: bool) -> TextTable:
    """Return a row for each answer; or for one cluster and one scale, a row for each question."""
    caption = "The percentage who give each answer"
    lines = []
    scale = max((row.categories for row in rows), key=len)
    if len(titles) == 1 and all(set(row.categories) <= set(scale) for row in rows):
        for row in rows:
            shares = dict(zip(row.categories, row.probabilities[0], strict=False))
            question = _whole_question(row.stem, row.question, shows_stems)
            lines.append([question, *(f"{shares.get(answer, 0):.0%}" for answer in scale)])
        return TextTable(caption, ["question", *scale], lines)
    for row in rows:
        for c, category in enumerate(row.categories):
            question = "" if c else _whole_question(row.stem, row.question, shows_stems)
            lines.append([question, category, *(f"{own[c]:.0%}" for own in row.probabilities)])
    headings = ["question", "answer", *titles]
    return TextTable(caption, headings, lines, n_labels=2)


def _legend_names(titles: Sequence[str]) -> list[str]:
    return [canvas.label(x if canvas.can_draw(x) else g, 30) for g, x in enumerate(titles, 1)]


def means_figure(rows: Sequence[ItemRow], titles: Sequence[str], ticks: Sequence[str]) -> Figure:
    """Return each cluster's profile. Text that the font lacks is left to the table."""
    labels = [
        canvas.label(f"{k}. {row.question}" if canvas.can_draw(row.question) else k, 44, lines=3)
        for k, row in enumerate(rows, 1)
    ]
    row_inches = 0.1 + 0.13 * max(text.count("\n") + 1 for text in labels)
    figure, ax = canvas.panel(None, 6.3, 1.2 + row_inches * len(rows))
    places = np.array([row.places for row in rows]).T
    for g, name in enumerate(_legend_names(titles)):
        ax.plot(places[g], range(len(rows)), label=name, lw=0.8, ms=4, **canvas.style(g))
    ax.set_yticks(range(len(rows)), labels, fontsize=8)
    ax.set_xticks([0, 0.5, 1], ticks)
    ax.set(xlim=(-0.03, 1.03), ylim=(len(rows) - 0.5, -0.5))
    ax.grid(axis="y", lw=0.3)
    canvas.legend_above(figure, ax)
    return figure


def as_shares(rows: Sequence[ItemRow]) -> list[ItemRow]:
    """Return the unordered items that have two answers, placed at the share who give the second."""
    return [
        row._replace(
            question=f"{row.question}: {row.categories[1]}",
            places=[shares[1] for shares in row.probabilities],
        )
        for row in rows
        if len(row.categories) == 2 and not len(row.places)
    ]


def map_figure(respondents: RespondentMap, titles: Sequence[str]) -> Figure:
    """Return the respondents as a scatter, or on a single axis as a histogram."""
    figure, ax = canvas.panel(None, 6.3, 3 if respondents.bars else 4.6)
    marks = np.array(respondents.marks)
    for g, name in enumerate(_legend_names(titles)):
        _, x, second, third = marks[marks[:, 0] == g].T
        look = {"color": canvas.style(g)["color"], "alpha": 0.6, "label": name, "lw": 0}
        if respondents.bars:
            ax.bar(x, height=third, width=second, align="edge", **look)
        else:
            ax.scatter(x, second, s=(1.5 * third) ** 2, **look)
    ax.set(xticks=[], yticks=[])
    canvas.legend_above(figure, ax)
    return figure
