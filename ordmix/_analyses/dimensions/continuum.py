"""A continuum as a reader meets it: what each dimension measures, and where the segments lie."""

from collections.abc import Sequence
from functools import cached_property
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.common.labels import captions, cluster_titles, wordings
from ordmix._analyses.common.phrases import giving, quoted
from ordmix._analyses.dimensions.scale_wording import (
    disagreements,
    fit_sentence,
    has_modifications,
    modification_table,
    scale_tables,
)
from ordmix._analyses.dimensions.tables import DimensionTables
from ordmix._arrays import Floats
from ordmix._options import plural, shortened
from ordmix._report import plots
from ordmix._report.drawings import Drawing, heat_table, histograms
from ordmix._report.page import Picture, Pole, Row, Scale, Section, Spectrum
from ordmix._report.render import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_N_POLES, _END = 3, 1.5  # the questions that head a dimension; its ends, in standard deviations
_CLEAR, _SLIGHT, _ONE_LINE, _DESCRIBED = 0.5, 0.25, 0.9, 0.1
_MOST_DRAWN_ITEMS, _REACH = 100, 2.0


def _typical_answers(tables: DimensionTables, i: int, k: int) -> list[str]:
    """To item i, of people low and high on dimension k: the medians, or a share if those tie."""
    mixture, item = tables.fit.mixture, tables.fitted.codebook.items[i]
    link = tables.solution.structure[i, k]
    positions = np.array([-_END, _END]) * link
    if item.kind == "continuous":
        values = mixture.shares @ mixture.means[:, i] + positions * np.sqrt(
            mixture.total_variances()[i]
        )
        return [f"{value:,.3g}" for value in values]
    cuts = ndtri(np.clip(mixture.margins()[i, : len(item.labels) - 1].cumsum(), 1e-9, 1 - 1e-9))
    low, high = np.searchsorted(cuts, positions)
    if low != high and not item.is_yes_or_no:
        return [shortened(str(item.labels[code]), 30) for code in (low, high)]
    cut = int(np.abs(cuts).argmin())
    above = ndtr((positions - cuts[cut]) / np.sqrt(max(1 - link**2, 1e-3)))
    if item.yes_code if item.is_yes_or_no else low <= cut:
        return [f"{share:.0%} {giving(item, cut + 1, len(cuts))}" for share in above]
    return [f"{share:.0%} {giving(item, 0, cut)}" for share in 1 - above]


def _headings(tables: DimensionTables, k: int) -> list[int]:
    """Dimension k's strongest items. One that runs its own way comes first, and gives its sense."""
    own = np.flatnonzero(tables.solution.keys[:, k])
    own = own[np.argsort(-np.abs(tables.solution.loadings[own, k]), kind="stable")]
    return sorted(own[:_N_POLES], key=lambda i: tables.solution.loadings[i, k] < 0)


def _meaning(tables: DimensionTables, k: int, high: bool) -> str:
    """One end of dimension k in its first question's words, since "high" may mean "never"."""
    book = tables.fitted.codebook
    for i in _headings(tables, k)[:1]:
        item, upwards = book.items[i], high == (tables.solution.loadings[i, k] > 0)
        end, text = item.labels[-1 if upwards else 0], quoted(wordings(book)[item.name].text)
        if item.kind == "ordinal" and isinstance(end, str):
            return f" (towards {quoted(end)} on {text})"
        if not tables.given:
            return f" ({'higher' if upwards else 'lower'} answers to {text})"
    return ""


def scales(tables: DimensionTables, *, scored: bool = True) -> list[Scale]:
    """Each dimension under its strongest questions."""
    solution, book, scales = tables.solution, tables.fitted.codebook, []
    words = wordings(book)
    for k, name in enumerate(tables.names):
        own = np.flatnonzero(solution.keys[:, k])
        poles = [
            Pole(*words[book.names[i]][:2], *_typical_answers(tables, i, k))
            for i in _headings(tables, k)
        ]
        facts = plural(len(own), "question")
        if n_reversed := int((solution.loadings[own, k] < 0).sum()):
            facts += f", {n_reversed} reversed"
        if scored and len(own) > 1:
            omega, alpha = tables.reliability.loc[name, ["sum", "alpha"]]
            facts += f"; reliability of their sum {omega:.2f}, alpha {alpha:.2f}"
        scales.append(Scale(tables.titles[k], facts, poles))
    return scales


def _captioned_loadings(tables: DimensionTables) -> pd.DataFrame:
    table, titles = tables.by_item(tables.solution.loadings), captions(tables.fitted.codebook)
    return table.set_axis([titles[name] for name in table.index]).iloc[tables.order]


def loadings_figure(tables: DimensionTables, ax: "Axes | None" = None) -> "Figure":
    if not len(tables.names):
        raise ValueError(
            "The items have no major dimension in common, so there is nothing to plot."
        )
    return plots.loadings(_captioned_loadings(tables), f"Loadings ({tables.method})", ax)


def scale_remarks(tables: DimensionTables) -> list[str]:
    """How well stated scales fit, and where the data disagree with them."""
    if not tables.stated:
        return []
    return [*filter(None, [fit_sentence(tables.fitted)]), *disagreements(tables.fitted)]


def scale_sections(tables: DimensionTables) -> list[Section]:
    if not tables.stated:
        return []
    guide = (
        "A model is usually said to fit well with a CFI of 0.95 or more, an RMSEA of 0.06 or less "
        "and an SRMR of 0.08 or less; and acceptably with 0.90, 0.08 and 0.08."
    )
    parts: list[str | Table | Picture] = [guide, *scale_tables(tables.fitted)]
    if has_modifications(tables.fitted):
        parts.append(modification_table(tables.fitted))
    caption = "Where each scale measures well. An information of 4 is a reliability of 0.8."
    parts.append(Picture(lambda: plots.curves(tables.information(), "information", None), caption))
    return [Section("How well the scales fit", parts)]


class Continuum:
    """The dimensions, with the clusters of a fit to the same rows placed on them."""

    def __init__(self, tables: DimensionTables, clusters: Fitted) -> None:
        self.tables, self._clusters = tables, clusters

    def _listed(self, dims: Sequence[int], ends: Sequence[str] = ()) -> str:
        """Dimensions from 0, by name or by number, each with any words on its end."""
        labels = [self.tables.labels[k] for k in dims]
        noun = "dimension " if any(labels) else ""
        names = (label or f"{noun}{k + 1}" for k, label in zip(dims, labels, strict=True))
        *others, last = (name + end for name, end in zip_longest(names, ends, fillvalue=""))
        listed = f"{', '.join(others)} and {last}" if others else last
        return listed if any(labels) else f"dimension{'s' if others else ''} {listed}"

    @cached_property
    def _scores(self) -> tuple[Floats, Floats]:
        """Of the rows (n, m), and their weights in each cluster (n, G)."""
        weights = self._clusters.fit.survey.rows("This").design.row_weights()
        members = self._clusters.posterior().to_numpy() * weights[:, None]
        return self.tables.rough_scores(), members

    @cached_property
    def places(self) -> Floats:
        """Each cluster's mean score, (G, m)."""
        scores, members = self._scores
        return members.T @ scores / members.sum(axis=0)[:, None]

    @cached_property
    def carried(self) -> Floats:
        """The share of each score's variance that lies between the clusters."""
        scores, members = self._scores
        return members.sum(axis=0) @ self.places**2 / (members.sum(axis=1) @ scores**2)

    def descriptions(self) -> list[str]:
        """Of each cluster's place; empty for one near the middle."""
        levels = {"high": (_CLEAR, np.inf), "fairly high": (_SLIGHT, _CLEAR)}
        levels |= {"low": (-np.inf, -_CLEAR), "fairly low": (-_CLEAR, -_SLIGHT)}
        sentences = []
        for places in self.places:
            parts = []
            for word, (low, high) in levels.items():
                dims = np.flatnonzero((low < places) & (places <= high)).tolist()
                if ends := [_meaning(self.tables, k, low > 0) for k in dims]:
                    parts.append(f"{word} on {self._listed(dims, ends)}")
            text = "; ".join(parts)
            sentences.append(f"{text[0].upper()}{text[1:]}." if text else "")
        return sentences

    def remarks(self) -> list[str]:
        """What the clusters amount to."""
        fit, remarks = self._clusters.fit, scale_remarks(self.tables)
        if fit.shape.n_clusters == 1 or not self.places.size:
            return remarks
        lengths = np.linalg.svd(
            self.places * np.sqrt(fit.mixture.shares)[:, None], compute_uv=False
        )
        n_before = len(remarks)
        described = np.flatnonzero(self.carried >= _DESCRIBED).tolist()
        one_axis = not (fit.shape.rule and fit.shape.rule.cuts.slopes.any())
        if described and one_axis and lengths[0] ** 2 >= _ONE_LINE * lengths @ lengths:
            steps = {2: "low and high", 3: "low, middle and high"}.get(
                len(self.places), "steps from low to high"
            )
            along = (
                f"one blend of {self._listed(described)}"
                if described[1:]
                else self._listed(described)
            )
            remarks.append(f"The {fit.labels.noun}s are only {steps} on {along}.")
        if others := sorted(set(range(len(self.carried))) - set(described)):
            remarks.append(
                f"They say next to nothing about {self._listed(others)}."
                if len(remarks) > n_before
                else f"The {fit.labels.noun}s say next to nothing about {self._listed(others)}."
            )
        if len(sets := self.tables.batteries()) > 1:
            parts = "; ".join(self._listed(each) for each in sets)
            remarks.append(
                f"The questions form {len(sets)} unrelated sets ({parts}), which are best sliced "
                "apart."
            )
        return remarks

    def _rows(self) -> list[Row]:
        """The clusters' places, as the figure of mean answers draws them."""
        return [
            Row(
                "",
                self.tables.titles[k],
                share,
                ("low", "high"),
                places.tolist(),
                np.clip(0.5 + places / (2 * _REACH), 0, 1).tolist(),
                [],
                [],
                True,
            )
            for k, (places, share) in enumerate(zip(self.places.T, self.carried, strict=True))
        ]

    def _sections(self) -> list[Section]:
        tables, (scores, members) = self.tables, self._scores
        parts: list[str | Drawing] = [*(tables.cautions() if tables.stated else tables.notes())]
        if len(tables.item_names) <= _MOST_DRAWN_ITEMS:
            caption = "How closely each question follows each dimension; in reverse, if negative."
            parts.append(heat_table(_captioned_loadings(tables), caption))
        titles, ends = cluster_titles(self._clusters.fit), (-3.5, 3.5)
        panels = [
            (title, np.array([np.histogram(values, 28, ends, weights=w)[0] for w in members.T]))
            for title, values in zip(tables.titles, scores.T.clip(*ends), strict=True)
        ]
        caption = "The respondents' scores, in standard deviations from the average."
        spread = histograms(panels, ends, dict(enumerate(titles)) if titles[1:] else {}, caption)
        return [
            *scale_sections(tables),
            Section("What the dimensions are made of", parts),
            Section("How the scores are spread", [spread]),
        ]

    def spectrum(self) -> Spectrum:
        return Spectrum(scales(self.tables), self._sections(), self._rows())

    def table(self) -> Table:
        """The dimensions in brief."""
        rows = [
            [
                (f"{scale.title} ({scale.facts})" if not k else ""),
                shortened(pole.question, 50),
                f"{pole.low} \u2192 {pole.high}",
            ]
            for scale in scales(self.tables)
            for k, pole in enumerate(scale.poles)
        ]
        return Table(
            "What the questions measure",
            ["", "strongest questions", "low end \u2192 high end"],
            rows,
            3,
        )
