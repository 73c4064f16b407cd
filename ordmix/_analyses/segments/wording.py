"""How many segments to take, and what those of priorities put first, as a reader meets it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.gists import priorities
from ordmix._analyses.segments import ladder as rules
from ordmix._analyses.segments.ladder import SIZES, Ladder, Rung
from ordmix._fitting.inference.assigned import overlaps
from ordmix._fitting.inference.degeneracy import FEWEST_RESPONDENTS
from ordmix._messages import Advice, Message
from ordmix._report.drawings import Stage, flows
from ordmix._report.page import Section
from ordmix._report.render import Table

_UNSTABLE = 0.6


class Segmentation(NamedTuple):
    ladder: Ladder
    size: int

    @property
    def rung(self) -> Rung:
        return self.ladder.rung(self.size)

    @property
    def shown(self) -> dict[int, Rung]:
        return self.ladder.rungs(sorted({*SIZES, *self.ladder.asked, self.size}))

    @property
    def explained(self) -> str:
        return f"{self.rung.explained:.0%} of the variance of the {self.ladder.by}"

    def frame(self) -> pd.DataFrame:
        rows = {
            size: (x.explained, x.shares.min(), x.stability, x.overlaps.min())
            for size, x in self.shown.items()
        }
        columns = ["explained", "smallest", "stability", "least_stable"]
        table = pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("n_clusters")
        return table.assign(recommended=table.index == self.ladder.recommended)

    def table(self) -> Table:
        frame, rows = self.frame(), []
        for size, explained, smallest, stability, least, best in frame.itertuples(name=None):
            role = "shown" if size == self.size else ""
            if best:
                role = "recommended" if self.ladder.rung(size).stable else "the nearest to stable"
            figures = f"{explained:.0%}", f"{smallest:.0%}", f"{stability:.2f}", f"{least:.2f}"
            rows.append([size, *figures, role])
        headers = ["number", "variance explained", "smallest", "stability", "of the least stable"]
        table = Table(f"Segments by {self.ladder.by}", [*headers, ""], rows)
        table.source = frame
        return table

    def cautions(self) -> list[str]:
        rung, cautions = self.rung, []
        if rung.stability < _UNSTABLE:
            cautions.append(
                "The segments are unstable (two halves of the sample agree by "
                f"{rung.stability:.2f}): another sample would be sliced differently."
            )
        return cautions

    def remarks(self) -> list[str]:
        if self.ladder.by == "priorities":
            share = self.ladder.level_share(self.rung)
            return [
                "The segments are of priorities: of each answer less the person's own mean. "
                f"Only {share:.0%} of the variance of those means lies between them."
                if share < 0.15
                else "The segments are of priorities, but still differ in how high they answer."
            ]
        if not self.ladder.first_axis_is_level:
            return []
        return [
            Message(
                "first_axis_is_level",
                "People differ most in how high they answer throughout, which may be a habit. "
                "The report also has segments by priorities, which set that aside.",
                Advice("To use those, choose {segment_by}.", segment_by="priorities"),
            )
        ]

    def _stages(self) -> list[Stage]:
        """Each segment lies near those that its people come from."""
        rungs, weights = self.shown, self.ladder.weights / self.ladder.weights.sum()
        first = next(iter(rungs.values()))
        places, before, stages = -1.0 * first.cuts.levels, None, []
        for previous, (size, rung) in zip([None, *rungs.values()], rungs.items(), strict=False):
            if previous:
                sizes = len(previous.shares), size
                before = overlaps(previous.segments, rung.segments, weights, sizes)
                places = places.argsort().argsort() @ before / (before.sum(axis=0) + 1e-300)
            labels = [
                (f"{g + 1}: {share:.0%}", f"stability {overlap:.2f}")
                for g, (share, overlap) in enumerate(zip(rung.shares, rung.overlaps, strict=True))
            ]
            heading = f"{size} segments", f"explain {rung.explained:.0%}"
            stages.append(
                Stage(heading, rung.shares, labels, np.argsort(places), before, size == self.size)
            )
        return stages

    def section(self) -> Section:
        best, by = self.ladder.recommended, self.ladder.by
        advice = (
            f"We recommend {best}: the most that are stable and useful."
            if self.ladder.rung(best).stable
            else f"No number is stable, so we recommend the one that comes nearest, {best}."
        )
        if self.ladder.asked:
            advice = f"Of the numbers that were asked for, {best} is the best."
        if self.size != best:
            advice += f" As asked, this report has {self.size}."
        lead = (
            f"A continuum can be cut into any number of segments. {advice} To test a number, the "
            f"sample was split in two at random {rules.N_SPLITS[by]} times, and each half was cut "
            "on its own. A segment's stability is the overlap of its two versions (Jaccard's "
            "index), and that of the whole is their adjusted Rand index; 1 is perfect. A number "
            f"needs {rules.LEAST_STABILITY:g} for the whole and {rules.LEAST_OVERLAP:g} for each "
            f"segment, no segment under {rules.LEAST_SHARE:.0%} or {FEWEST_RESPONDENTS} "
            f"respondents, and {100 * rules.LEAST_STEP:g} more points of variance explained than "
            "fewer segments have."
        )
        caption = "Who goes where as the number of segments grows. Bands are shares of the sample."
        return Section("How many segments", [lead, flows(self._stages(), caption), self.table()])

    def aside(self) -> Section:
        """For segments beside the clusters that the report is about."""
        rule, book = self.ladder.rule(self.size), self.ladder.continuum.survey.codebook
        rows = [
            [g + 1, f"{share:.0%}", f"{overlap:.2f}", priorities(rule, book, self.rung.shares, g)]
            for g, (share, overlap) in enumerate(zip(*self.rung[2::4], strict=True))
        ]
        title, headers = f"{self.size} segments by {rule.by}", ["segment", "share", "stability", ""]
        lead = f"These segments explain {self.explained}."
        if rule.by == "priorities":
            lead = (
                "Priorities are each answer less the person's own mean, so they set aside how high "
                f"a person answers. {lead}"
            )
        tables = Table(title, headers, rows, 4), self.table()
        return Section(f"Segments by {rule.by}", [lead, *self.cautions(), *tables])
