"""A continuum as a reader meets it: what each dimension measures, and where the segments lie."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr, ndtri

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.clusters.labels import captions, cluster_titles, wordings
from ordmix._analyses.clusters.phrases import giving, is_yes_or_no, quoted, yes_code
from ordmix._analyses.dimensions.tables import DimensionTables
from ordmix._arrays import Floats
from ordmix._options import plural, shortened
from ordmix._report import plots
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
    if low != high and not is_yes_or_no(item):
        return [shortened(str(item.labels[code]), 30) for code in (low, high)]
    cut = int(np.abs(cuts).argmin())
    above = ndtr((positions - cuts[cut]) / np.sqrt(max(1 - link**2, 1e-3)))
    if yes_code(item) if is_yes_or_no(item) else low <= cut:
        return [f"{share:.0%} {giving(item, cut + 1, len(cuts))}" for share in above]
    return [f"{share:.0%} {giving(item, 0, cut)}" for share in 1 - above]


def _headings(tables: DimensionTables, k: int) -> list[int]:
    """Dimension k's strongest items. One that runs its own way comes first, and gives its sense."""
    own = tables.order[tables.solution.homes[tables.order] == k]
    return sorted(own[:_N_POLES], key=lambda i: tables.solution.loadings[i, k] < 0)


def _meaning(tables: DimensionTables, k: int, high: bool) -> str:
    """One end of dimension k in its first question's words, since "high" may mean "never"."""
    book = tables.fitted.codebook
    for i in _headings(tables, k)[:1]:
        item = book.items[i]
        end = item.labels[-1 if high == (tables.solution.loadings[i, k] > 0) else 0]
        if item.kind == "ordinal" and isinstance(end, str):
            return f" (towards {quoted(end)} on {quoted(wordings(book)[item.name].text)})"
    return ""


def scales(tables: DimensionTables, *, scored: bool = True) -> list[Scale]:
    """Each dimension under its strongest questions."""
    solution, book, scales = tables.solution, tables.fitted.codebook, []
    words = wordings(book)
    for k, name in enumerate(tables.names):
        own = tables.order[solution.homes[tables.order] == k]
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
        scales.append(Scale(f"Dimension {k + 1}", facts, poles))
    return scales


def loadings_figure(tables: DimensionTables, ax: "Axes | None" = None) -> "Figure":
    if not len(tables.names):
        raise ValueError(
            "The items have no major dimension in common, so there is nothing to plot."
        )
    table, titles = tables.by_item(tables.solution.loadings), captions(tables.fitted.codebook)
    table = table.set_axis([titles[name] for name in table.index]).iloc[tables.order]
    return plots.loadings(table, f"Loadings ({tables.rotation or 'unrotated'})", ax)


def _listed(numbers: Sequence[int | str]) -> str:
    *others, last = map(str, numbers)
    return f"dimensions {', '.join(others)} and {last}" if others else f"dimension {last}"


class Continuum:
    """The dimensions, with the clusters of a fit to the same rows placed on them."""

    def __init__(self, tables: DimensionTables, clusters: Fitted) -> None:
        self.tables, self._clusters = tables, clusters

    @cached_property
    def _scores(self) -> tuple[Floats, Floats]:
        """Of the rows (n, m), and their weights in each cluster (n, G)."""
        weights = self._clusters.fit.survey.rows("This").design.row_weights()
        members = self._clusters.posterior().to_numpy() * weights[:, None]
        return self.tables.scores(None)[0].to_numpy(), members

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
                if named := [f"{k + 1}{_meaning(self.tables, k, low > 0)}" for k in dims]:
                    parts.append(f"{word} on {_listed(named)}")
            text = "; ".join(parts)
            sentences.append(f"{text[0].upper()}{text[1:]}." if text else "")
        return sentences

    def remarks(self) -> list[str]:
        """What the clusters amount to."""
        fit, remarks = self._clusters.fit, list[str]()
        if fit.shape.n_clusters == 1 or not self.places.size:
            return remarks
        lengths = np.linalg.svd(
            self.places * np.sqrt(fit.mixture.shares)[:, None], compute_uv=False
        )
        described = (np.flatnonzero(self.carried >= _DESCRIBED) + 1).tolist()
        if described and lengths[0] ** 2 >= _ONE_LINE * lengths @ lengths:
            steps = {2: "low and high", 3: "low, middle and high"}.get(
                len(self.places), "steps from low to high"
            )
            along = f"one blend of {_listed(described)}" if described[1:] else _listed(described)
            remarks.append(f"The {fit.noun}s are only {steps} on {along}.")
        if others := sorted(set(range(1, len(self.carried) + 1)) - set(described)):
            remarks.append(
                f"They say next to nothing about {_listed(others)}."
                if remarks
                else f"The {fit.noun}s say next to nothing about {_listed(others)}."
            )
        if len(sets := self.tables.batteries()) > 1:
            parts = "; ".join(_listed([k + 1 for k in each]) for each in sets)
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
                f"Dimension {k + 1}",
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
        parts: list[str | Picture] = [*tables.notes()]
        if len(tables.item_names) <= _MOST_DRAWN_ITEMS:
            caption = "How closely each question follows each dimension; in reverse, if negative."
            parts.append(Picture(lambda: loadings_figure(tables), caption))
        titles = cluster_titles(self._clusters.fit)
        spread = Picture(
            lambda: plots.score_spreads(scores, members, titles),
            "The respondents' scores, in standard deviations from the average.",
        )
        return [
            Section("What the dimensions are made of", parts),
            Section("How the scores are spread", [spread]),
        ]

    def spectrum(self) -> Spectrum:
        return Spectrum(scales(self.tables), self.remarks(), self._sections(), self._rows())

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
