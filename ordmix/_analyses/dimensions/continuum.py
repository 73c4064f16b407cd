"""A continuum as a report shows it: what each dimension measures, and where the clusters lie.

The *continuum* is a set of m dimensions, along which people differ by degree. They are exploratory
factors, or scales that the user *stated*, and each has mean 0 and variance 1. `DimensionTables`
holds their loadings, names and scores. The G clusters that are placed on them are latent ones, or
*segments* that a rule cuts from the continuum. Below, i is an item and k is a dimension.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ordmix._analyses.clusters.descriptions import standardised_means
from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.common.labels import captions, cluster_titles, wordings
from ordmix._analyses.common.phrases import giving, quoted, running_list, towards
from ordmix._analyses.dimensions.policies import WORDING
from ordmix._analyses.dimensions.scale_wording import (
    fit_remarks,
    has_modifications,
    modification_table,
    scale_tables,
)
from ordmix._analyses.dimensions.tables import DimensionTables
from ordmix._arrays import Floats
from ordmix._messages import Advice, Message
from ordmix._options import plural
from ordmix._report import plots
from ordmix._report.drawings import heat_table, histograms
from ordmix._report.page import ItemRow, Picture, Pole, Scale, Section, Spectrum
from ordmix._report.render import TextTable, measurement
from ordmix._report.shapes import Drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_HISTOGRAM_RANGE = (-3.5, 3.5)  # of the scores; any beyond it are drawn at its ends
_N_BINS = 28


def _typical_answers(tables: DimensionTables, i: int, k: int) -> list[str]:
    """Return in words how people who are low and high on dimension k answer item i.

    If the item correlates rho with the dimension, its standardised latent value at position theta
    is normal, with mean rho theta and variance 1 - rho^2. The typical answers are the medians. If
    those are the same, or the item is yes/no, they are the shares on one side of the threshold
    that divides the population most evenly.
    """
    mixture = tables.fit.mixture
    item = tables.fitted.codebook.items[i]
    rho = tables.solution.structure[i, k]
    latent_means = np.array([-WORDING.end, WORDING.end]) * rho
    if item.kind == "continuous":
        mean = mixture.shares @ mixture.means[:, i]
        values = mean + latent_means * np.sqrt(mixture.total_variances()[i])
        if rows := tables.fit.survey.kept_rows:  # a normal model knows no ceiling
            given = rows.patterns.values[:, i - mixture.n_ordinal]
            values = values.clip(np.nanmin(given), np.nanmax(given))
        return [measurement(value, 3) for value in values]

    cumulative = mixture.margins()[i, : len(item.labels) - 1].cumsum()
    thresholds = ndtri(np.clip(cumulative, 1e-9, 1 - 1e-9))
    low, high = np.searchsorted(thresholds, latent_means)
    if low != high and not item.is_yes_or_no:
        return [str(item.labels[code]) for code in (low, high)]

    middle = int(np.abs(thresholds).argmin())
    shares_above = ndtr((latent_means - thresholds[middle]) / np.sqrt(max(1 - rho**2, 1e-3)))
    # The side that is named is "yes", or the one with fewer answers, or that without the median.
    n_below = middle + 1
    n_above = len(item.labels) - n_below
    if item.is_yes_or_no:
        names_upper_side = item.yes_code == 1
    elif n_above != n_below:
        names_upper_side = n_above < n_below
    else:
        names_upper_side = bool(low <= middle)
    if names_upper_side:
        upper_side = giving(item, middle + 1, len(thresholds))
        return [f"{share:.0%} {upper_side}" for share in shares_above]
    return [f"{share:.0%} {giving(item, 0, middle)}" for share in 1 - shares_above]


def _marker_items(tables: DimensionTables, k: int) -> list[int]:
    """Return dimension k's strongest items. Reversed ones go last, so the first gives its sense."""
    loadings = tables.solution.loadings[:, k]
    own = np.flatnonzero(tables.solution.keys[:, k])
    strongest = own[np.argsort(-np.abs(loadings[own]), kind="stable")][: WORDING.n_markers]
    return sorted(strongest, key=lambda i: loadings[i] < 0)


def _degree(position: float) -> str:
    """Return the adverb, with its space, for how far from the average a position lies."""
    if abs(position) > WORDING.far:
        return "far "
    return "" if abs(position) > WORDING.clear else "slightly "


def dimension_cards(tables: DimensionTables, *, scored: bool = True) -> list[Scale]:
    """Return a card for each dimension, with its strongest questions and their typical answers.

    It also counts the dimension's questions, and if ``scored`` gives the reliability of their sum.
    """
    solution = tables.solution
    codebook = tables.fitted.codebook
    words = wordings(codebook)
    cards = []
    for k, name in enumerate(tables.names):
        questions = []
        for i in _marker_items(tables, k):
            wording = words[codebook.names[i]]
            low, high = _typical_answers(tables, i, k)
            questions.append(Pole(wording.stem, wording.text, low, high))

        own = np.flatnonzero(solution.keys[:, k])
        facts = plural(len(own), "question")
        n_reversed = int((solution.loadings[own, k] < 0).sum())
        if n_reversed:
            facts += f", {n_reversed} reversed"
        if scored and len(own) > 1:
            omega, alpha = tables.reliability.loc[name, ["sum", "alpha"]]
            facts += f"; reliability of their sum {omega:.2f}, alpha {alpha:.2f}"
        cards.append(Scale(tables.titles[k], facts, questions))
    return cards


def _captioned_loadings(tables: DimensionTables) -> pd.DataFrame:
    """Return the loadings under the questions' own words, grouped by dimension."""
    table = tables.by_item(tables.solution.loadings)
    titles = captions(tables.fitted.codebook)
    return table.set_axis([titles[name] for name in table.index]).iloc[tables.order]


def loadings_figure(tables: DimensionTables, ax: "Axes | None" = None) -> "Figure":
    if not len(tables.names):
        raise ValueError(
            "The items have no major dimension in common, so there is nothing to plot."
        )
    return plots.loadings(_captioned_loadings(tables), f"Loadings ({tables.method})", ax)


def scale_remarks(tables: DimensionTables) -> list[str]:
    """Return sentences on how well stated scales fit; none for exploratory dimensions."""
    return fit_remarks(tables.fitted) if tables.stated else []


def scale_sections(tables: DimensionTables) -> list[Section]:
    """Return the report's section on stated scales: their fit, estimates and test information."""
    if not tables.stated:
        return []
    guide = (
        "A model is usually said to fit well with a CFI of 0.95 or more, an RMSEA of 0.06 or less "
        "and an SRMR of 0.08 or less; and acceptably with 0.90, 0.08 and 0.08."
    )
    parts: list[str | TextTable | Picture] = [guide, *scale_tables(tables.fitted)]
    if has_modifications(tables.fitted):
        parts.append(modification_table(tables.fitted))
    caption = "Where each scale measures well. An information of 4 is a reliability of 0.8."
    parts.append(Picture(lambda: plots.curves(tables.information(), "information", None), caption))
    return [Section("How well the scales fit", parts)]


class Continuum:
    """The dimensions, with the clusters of a fit to the same rows placed on them."""

    def __init__(self, tables: DimensionTables, clusters: Fitted) -> None:
        self.tables = tables
        self._clusters = clusters

    def _listed(self, dims: Sequence[int]) -> str:
        """Return "dimensions 1 and 3" if none has a name, and else "anxiety and dimension 3"."""
        labels = [self.tables.labels[k] for k in dims]
        noun = "dimension " if any(labels) else ""
        names = [label or f"{noun}{k + 1}" for k, label in zip(dims, labels, strict=True)]
        listed = running_list(names)
        if any(labels):
            return listed
        return f"dimensions {listed}" if len(dims) > 1 else f"dimension {listed}"

    @cached_property
    def _memberships(self) -> Floats:
        """Each row's weight in each cluster, (n, G)."""
        weights = self._clusters.fit.survey.rows("This").design.row_weights()
        return self._clusters.posterior().to_numpy() * weights[:, None]

    @cached_property
    def _scores(self) -> Floats:
        """Each row's scores, (n, m)."""
        return self.tables.rough_scores()

    @cached_property
    def _cluster_means(self) -> Floats:
        """Each cluster's mean scores, (G, m)."""
        memberships = self._memberships
        return memberships.T @ self._scores / memberships.sum(axis=0)[:, None]

    @cached_property
    def _between_shares(self) -> Floats:
        """The share of each score's variance that lies between the clusters. Scores average 0."""
        between = self._memberships.sum(axis=0) @ self._cluster_means**2
        total = self._memberships.sum(axis=1) @ self._scores**2
        return between / total

    def _place(self, g: int, k: int, leans: Floats) -> str:
        """Return where cluster g lies on dimension k, by an answer to its strongest question.

        "High" would mean whatever the codes make it. ``leans`` (P,) are the cluster's own mean
        answers less everybody's, and a question on which it leans the other way is passed over.
        """
        tables = self.tables
        codebook = tables.fitted.codebook
        position = self._cluster_means[g, k]
        loadings = tables.solution.loadings[:, k]
        own = np.flatnonzero(tables.solution.keys[:, k])
        agreeing = [i for i in own if leans[i] * loadings[i] * position > 0]
        if not agreeing:
            return ""
        marker = max(agreeing, key=lambda i: abs(loadings[i]))
        item = codebook.items[marker]
        question = quoted(wordings(codebook)[item.name].text)
        dimension = tables.labels[k] if tables.is_named else f"dimension {k + 1}"
        return f"{_degree(position)}{towards(item, leans[marker] > 0)} {question} ({dimension})"

    def descriptions(self) -> list[str]:
        """Return a sentence on where each cluster lies, the furthest first; empty if average."""
        sentences = []
        for g, means in enumerate(self._cluster_means):
            leans = standardised_means(self._clusters.fit, g)
            dims = [k for k in np.argsort(-np.abs(means)) if abs(means[k]) > WORDING.slight]
            text = "; ".join(filter(None, (self._place(g, k, leans) for k in dims)))
            sentences.append(f"Relative to the average: {text}." if text else "")
        return sentences

    def _lie_on_one_line(self) -> bool:
        """Return whether the first principal component has nearly all the cluster means' variance.

        Segments whose cuts have slopes are not steps along one axis, wherever their means lie.
        """
        fit = self._clusters.fit
        if fit.shape.rule and fit.shape.rule.cuts.slopes.any():
            return False
        weighted = self._cluster_means * np.sqrt(fit.mixture.shares)[:, None]
        lengths = np.linalg.svd(weighted, compute_uv=False)
        return bool(lengths[0] ** 2 >= WORDING.collinear_share * lengths @ lengths)

    def remarks(self) -> list[str]:
        """Return sentences on what the clusters amount to, after any on the fit of stated scales.

        They say if the clusters are only steps along one line, which dimensions they tell nothing
        of, and if the questions form unrelated sets.
        """
        fit = self._clusters.fit
        remarks = scale_remarks(self.tables)
        if fit.shape.n_clusters == 1 or not self._cluster_means.size:
            return remarks
        is_described = self._between_shares >= WORDING.described_share
        described = np.flatnonzero(is_described).tolist()
        is_cited = (np.abs(self._cluster_means) > WORDING.slight).any(axis=0)
        others = np.flatnonzero(~is_described & ~is_cited).tolist()

        subject = f"The {fit.labels.noun}s"
        if described and self._lie_on_one_line():
            few_steps = {2: "low and high", 3: "low, middle and high"}
            steps = few_steps.get(len(self._cluster_means), "steps from low to high")
            along = self._listed(described)
            if len(described) > 1:
                along = f"one blend of {along}"
            remarks.append(f"{subject} are mainly {steps} on {along}.")
            subject = "They"
        if others:
            remarks.append(f"{subject} say next to nothing about {self._listed(others)}.")
        sets = self.tables.unrelated_sets()
        if len(sets) > 1:
            parts = "; ".join(self._listed(dims) for dims in sets)
            text = (
                "The dimensions form {n_sets} sets that hardly correlate ({parts}), and are best "
                "sliced apart."
            )
            advice = Advice("Name one set at a time in {items:bare}.")
            remarks.append(Message("unrelated_sets", text, advice, n_sets=len(sets), parts=parts))
        return remarks

    def _rows(self) -> list[ItemRow]:
        """Return a row for each dimension, for the figure that draws the clusters' means."""
        rows = []
        for k, means in enumerate(self._cluster_means.T):
            along_axis = np.clip(0.5 + means / (2 * WORDING.axis_end), 0, 1)
            row = ItemRow(
                stem="",
                question=self.tables.titles[k],
                separation=self._between_shares[k],
                ends=("low", "high"),
                means=means.tolist(),
                places=along_axis.tolist(),
                categories=[],
                probabilities=[],
                ordered=True,
            )
            rows.append(row)
        return rows

    def _score_histograms(self) -> Drawing:
        """Return a histogram of each dimension's scores, divided among the clusters."""
        panels = []
        clipped = self._scores.T.clip(*_HISTOGRAM_RANGE)
        for title, scores in zip(self.tables.titles, clipped, strict=True):
            heights = [
                np.histogram(scores, _N_BINS, _HISTOGRAM_RANGE, weights=weights)[0]
                for weights in self._memberships.T
            ]
            panels.append((title, np.array(heights)))
        names = cluster_titles(self._clusters.fit)
        legend = dict(enumerate(names)) if len(names) > 1 else {}
        caption = "The respondents' scores, in standard deviations from the average."
        return histograms(panels, _HISTOGRAM_RANGE, legend, caption)

    def _sections(self) -> list[Section]:
        """Return the report's sections on any stated scales, the loadings, and the scores."""
        tables = self.tables
        # The other notes of stated scales are among the remarks.
        parts: list[str | Drawing] = [*(tables.cautions() if tables.stated else tables.notes())]
        if len(tables.item_names) <= WORDING.most_drawn_items:
            caption = "How closely each question follows each dimension; in reverse, if negative."
            parts.append(heat_table(_captioned_loadings(tables), caption))
        return [
            *scale_sections(tables),
            Section("What the dimensions are made of", parts),
            Section("How the scores are spread", [self._score_histograms()]),
        ]

    def spectrum(self) -> Spectrum:
        """Return all that the report's page shows of the continuum."""
        return Spectrum(dimension_cards(self.tables), self._sections(), self._rows())

    def table(self) -> TextTable:
        """Return each dimension's strongest questions, with the answers typical of its two ends."""
        rows = []
        for card in dimension_cards(self.tables):
            headings = [card.title, *card.facts.split("; ")]
            poles = [(pole.question, f"{pole.low} \u2192 {pole.high}") for pole in card.poles]
            for heading, pole in zip_longest(headings, poles):
                rows.append([heading or "", *(pole or ("", ""))])
        columns = ["", "strongest questions", "low end \u2192 high end"]
        return TextTable("What the questions measure", columns, rows, 3)
