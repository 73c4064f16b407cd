"""The tables, figure and sentences on how many segments to take, and on the chosen ones.

Segments are cuts of a continuum, by the "answers" or by "priorities", which are the answers less
the person's own mean. A *partition* is the cut into one number of segments. Its *stability* is the
adjusted Rand index between the cuts of two random halves of the sample, and its *overlaps* are each
segment's Jaccard index between them.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.descriptions import contrast_sentence
from ordmix._analyses.segments.partitions import Partition, Partitioner
from ordmix._analyses.segments.policies import SEGMENTS
from ordmix._fitting.inference.assigned import overlaps
from ordmix._fitting.inference.degeneracy import FEWEST_RESPONDENTS
from ordmix._messages import Advice, Message
from ordmix._report.drawings import Stage, flows
from ordmix._report.page import Section
from ordmix._report.render import TextTable


class ChosenSegments(NamedTuple):
    """One number of segments, chosen among the partitions of a continuum, as a reader meets it."""

    partitioner: Partitioner  # has the partitions of every size
    size: int

    @property
    def partition(self) -> Partition:
        """The chosen partition."""
        return self.partitioner.partition(self.size)

    @property
    def explained(self) -> str:
        return f"{self.partition.explained:.0%} of the variance of the {self.partitioner.by}"

    def _compared(self) -> dict[int, Partition]:
        """Return the partitions to show: the usual sizes, any that were asked for, and this one."""
        return self.partitioner.partitions(
            sorted({*SEGMENTS.sizes, *self.partitioner.asked, self.size})
        )

    def frame(self) -> pd.DataFrame:
        """Return the figures by which each number of segments is judged, a row for each."""
        rows = {
            size: (
                partition.explained,
                partition.shares.min(),
                partition.stability,
                partition.overlaps.min(),
            )
            for size, partition in self._compared().items()
        }
        columns = ["explained", "smallest", "stability", "least_stable"]
        table = pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("n_clusters")
        return table.assign(recommended=table.index == self.partitioner.recommended)

    def _role(self, size: int) -> str:
        partitioner = self.partitioner
        if size == partitioner.recommended:
            if len(partitioner.asked) == 1:
                return "as asked"
            return "recommended" if partitioner.sound_sizes else "the nearest to stable"
        return "shown" if size == self.size else ""

    def table(self) -> TextTable:
        """Return `frame` for printing, with the recommended and the chosen number marked."""
        frame = self.frame()
        rows = []
        for size, explained, smallest, stability, least, _ in frame.itertuples(name=None):
            figures = [f"{explained:.0%}", f"{smallest:.0%}", f"{stability:.2f}", f"{least:.2f}"]
            rows.append([size, *figures, self._role(size)])
        headers = ["number", "variance explained", "smallest", "stability (ARI)", "lowest overlap"]
        table = TextTable(f"Segments by {self.partitioner.by}", [*headers, ""], rows)
        table.source = frame
        return table

    def cautions(self) -> list[str]:
        """Return a caution if two halves of the sample are cut very differently."""
        stability = self.partition.stability
        if stability >= SEGMENTS.unstable_below:
            return []
        text = (
            "The segments are unstable (two halves of the sample agree by {stability:.2f}, where 1 "
            "is perfect): another sample would be sliced differently. Do not build on their "
            "borders or sizes."
        )
        return [Message("unstable_segments", text, stability=stability)]

    def remarks(self) -> list[str]:
        """Return how far the segments merely follow how high people answer, which may be habit."""
        if self.partitioner.by == "priorities":
            share = self.partitioner.level_share(self.partition)
            if share < SEGMENTS.notable_level_share:
                return [
                    "The segments are of priorities: of each answer less the person's own mean. "
                    f"Only {share:.0%} of the variance of those means lies between them."
                ]
            return ["The segments are of priorities, but still differ in their mean answer."]
        if not self.partitioner.first_axis_is_level:
            return []
        return [
            Message(
                "first_axis_is_level",
                "People differ most in which end of the scale they lean to throughout, whether by "
                "opinion or by habit. Segments by priorities set that aside.",
                Advice(
                    "If those are stable, as the report shows, choose {segment_by}.",
                    segment_by="priorities",
                ),
            )
        ]

    def _stages(self) -> list[Stage]:
        """Return the columns of an alluvial diagram, one for each number of segments.

        The first column has the highest level of the continuum at the top. In each later one, a
        segment stands at the mean rank of the segments that its people come from, so that few of
        the bands between the columns cross.
        """
        weights = self.partitioner.weights / self.partitioner.weights.sum()
        stages = []
        previous = None
        for size, partition in self._compared().items():
            if previous is None:
                arrivals = None
                positions = -1.0 * partition.cuts.levels
            else:
                sizes = (len(previous.shares), size)
                arrivals = overlaps(previous.segments, partition.segments, weights, sizes)
                previous_ranks = positions.argsort().argsort()
                positions = previous_ranks @ arrivals / (arrivals.sum(axis=0) + 1e-300)
            labels = [
                (f"{g + 1}: {share:.0%}", f"overlap {partition.overlaps[g]:.2f}")
                for g, share in enumerate(partition.shares)
            ]
            heading = (f"{size} segments", f"explain {partition.explained:.0%}")
            order = np.argsort(positions)
            is_chosen = size == self.size
            stages.append(Stage(heading, partition.shares, labels, order, arrivals, is_chosen))
            previous = partition
        return stages

    def _recommendation(self) -> str:
        """Return which number is recommended, and whether the report has another."""
        best = self.partitioner.recommended
        asked = self.partitioner.asked
        if len(asked) == 1:
            return f"As asked, this report has {self.size}."
        if asked:
            text = f"Of the numbers that were asked for, {best} is the best."
        elif self.partitioner.sound_sizes:
            text = f"We recommend {best}: the most that meet every bound below."
        else:
            text = f"No number meets every bound below, and {best} is the nearest to stable."
        if self.size != best:
            text += f" As asked, this report has {self.size}."
        return text

    def section(self) -> Section:
        """Return the report's section on the number of segments: the rule, a figure and a table."""
        lead = (
            f"A continuum can be cut into any number of segments. {self._recommendation()} To test "
            f"a number, the sample was split in two at random {self.partitioner.n_splits} "
            "times, and "
            "each half was cut on its own. A number's stability is the adjusted Rand index (ARI) "
            "of the two cuts. A segment's overlap is Jaccard's index of its two versions. Both are "
            "1 at best, but they are different measures. A number needs a stability of "
            f"{SEGMENTS.least_stability:g}, an overlap of {SEGMENTS.least_overlap:g} in each "
            "segment, no segment under "
            f"{SEGMENTS.least_share:.0%} or {FEWEST_RESPONDENTS} respondents, and "
            f"{100 * SEGMENTS.least_gain:g} more points of variance explained than fewer segments "
            "have."
        )
        caption = "Who goes where as the number of segments grows. Bands are shares of the sample."
        return Section("How many segments", [lead, flows(self._stages(), caption), self.table()])

    def brief_section(self) -> Section:
        """Return a short section on these segments, for a report that is about other clusters."""
        rule = self.partitioner.rule(self.size)
        codebook = self.partitioner.continuum.survey.codebook
        shares = self.partition.shares
        rows = []
        for g, (share, overlap) in enumerate(zip(shares, self.partition.overlaps, strict=True)):
            description = contrast_sentence(rule, codebook, shares, g)
            rows.append([g + 1, f"{share:.0%}", f"{overlap:.2f}", description])
        headers = ["segment", "share", "overlap", ""]
        descriptions = TextTable(f"{self.size} segments by {rule.by}", headers, rows, n_labels=4)
        lead = f"These segments explain {self.explained}."
        if rule.by == "priorities":
            lead = (
                "Priorities are each answer less the person's own mean, so they set aside a lean "
                f"to one end of the scale throughout. {lead}"
            )
        parts: list[str | TextTable] = [lead, *self.cautions(), descriptions, self.table()]
        return Section(f"Segments by {rule.by}", parts)
