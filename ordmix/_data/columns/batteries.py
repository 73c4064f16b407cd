"""Which runs of questions are batteries of ratings.

A *run* is three or more neighbouring questions with the same answers, and `Evidence` is what is
known of one. A run is *graded* if its questions have more than two answers. A *link* is the size of
a rank correlation. The verdict on a run is a `Reason`. It is taken if that is one of ITEM_REASONS,
and otherwise offered.
"""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import permutations

import numpy as np

from ordmix._data.answers.ordering import is_amount
from ordmix._data.answers.vocabulary import has_other, is_scale_word, plain_words, without_code
from ordmix._data.columns.evidence import Evidence
from ordmix._data.columns.judgement import ITEM_REASONS, Reason, Rules, first_match
from ordmix._data.columns.layout import find_runs
from ordmix._data.columns.links import Links
from ordmix._data.columns.policies import ANSWERS, BATTERIES, LINKS


def _words(column: Evidence) -> list[str]:
    return [str(without_code(key)) for key in column.points if isinstance(key, str)]


def _joins_choices(column: Evidence) -> bool:
    """Return whether some answer lists two of the others, as "Car, Bus" does."""
    answers = set(_words(column))
    lists = (set(re.split(r" ?[,;] ?", answer)) for answer in answers)
    return any(len(parts & answers) > 1 for parts in lists)


def _skips_codes(column: Evidence) -> bool:
    """Return whether its numbers jump, as those of a list do: 1 to 6, 13, 14, 30."""
    steps = np.diff(sorted(key for key in column.points if isinstance(key, float)))
    if column.ends or len(steps) < 3:
        return False
    return bool(steps.max() > BATTERIES.widest_step * np.median(steps))


def _share_at_top(column: Evidence) -> float:
    """Return the share of its answers that are its highest number. Other answers may be text."""
    top = max(key for key in column.order if isinstance(key, float))
    return column.counts.get(top, 0) / column.n_answers


def _has_graded_words(column: Evidence) -> bool:
    """Return whether its answers read as degrees, in a known language or not.

    They do if two are words of known scales, or if one holds another, as "very well" holds "well".
    """
    words = _words(column)
    n_known = sum(map(is_scale_word, words))
    texts = [plain_words(word) for word in words if not is_amount(word)]
    one_holds_another = any(len(a) > 1 and a in b for a, b in permutations(texts, 2))
    return column.worded or (len(column.points) > 2 and (n_known > 1 or one_holds_another))


class Run:
    """The evidence on some neighbouring questions with the same answers."""

    def __init__(self, columns: list[Evidence], links: Links) -> None:
        self.columns = columns
        self.links = links
        self.widest = max(columns, key=lambda column: column.size)
        # A slip of the keyboard gives one column of a yes/no grid a third answer, but not many.
        n_graded = sum(column.size > 2 for column in columns)
        self.graded = n_graded >= BATTERIES.least_graded * len(columns)
        self.n_answers = float(np.median([column.n_answers for column in columns]))
        sizes, counts = links.between(columns, columns)
        self.best_links = sizes.max(axis=1)
        self.usual_link = float(np.median(sizes[np.triu_indices(len(columns), 1)]))
        # By chance each n r^2 is chi-squared on 1 degree of freedom. This is their sum's z-score.
        n_pairs = len(columns) * (len(columns) - 1) / 2
        self._beyond_chance = ((counts * sizes**2).sum() / 2 - n_pairs) / np.sqrt(2 * n_pairs)

    @cached_property
    def strength(self) -> float:
        """The sum of its columns' best links; 0 if it does not go together beyond chance."""
        best = self.best_links
        # A few of the ratings may be noise, but yes/no facts often lie side by side.
        typical = best.max() if self.graded else np.median(best)
        if not (self._beyond_chance > LINKS.sure and typical >= LINKS.clear):
            return 0.0
        return float(best[best >= LINKS.clear].sum())

    def _holds_for_most(self, flags: Sequence[object]) -> bool:
        return 2 * sum(map(bool, flags)) > len(self.columns)

    @cached_property
    def has_scale_words(self) -> bool:
        """Whether its words alone show that it is a rating scale."""
        is_known = any(column.worded for column in self.columns)
        return is_known or self._holds_for_most(list(map(_has_graded_words, self.columns)))

    @cached_property
    def is_numbered(self) -> bool:
        """Whether its answers are numbers or amounts, and not just labels with a file's codes."""
        widest = self.widest
        return any(map(is_amount, widest.points)) or bool(widest.numbers and not widest.coded)

    def with_own_words(self) -> list[Evidence]:
        """Return the members that share only a file's codes with the rest, under unknown labels."""
        n_columns_with = Counter(word for column in self.columns for word in _words(column))

        def has_own_words(column: Evidence) -> bool:
            words = _words(column)
            if len(words) < max(len(column.points), 3) or any(map(is_amount, words)):
                return False
            return not _has_graded_words(column) and all(n_columns_with[x] == 1 for x in words)

        return list(filter(has_own_words, self.columns))

    @property
    def is_ticked(self) -> bool:
        return self._holds_for_most([column.hint is Reason.TICK_BOX for column in self.columns])

    @cached_property
    def holds_counts(self) -> bool:
        """Whether its numbers start at 0, and thin out or share out a total. Ratings do neither."""
        columns = self.columns
        if any(x.ends or not (x.order and isinstance(x.order[-1], float)) for x in columns):
            return False
        top_shares = [_share_at_top(x) for x in columns if not x.listed]
        if not (top_shares and any(0 in column.counts for column in columns)):
            return False
        totals = np.sum(list(map(self.links.places, columns)), axis=0)
        is_fixed = np.isfinite(totals).sum() > 20 and np.nanmin(totals) == np.nanmax(totals)
        return bool(is_fixed or np.median(top_shares) < BATTERIES.thin_end)

    def _dwindles(self) -> bool:
        """Return whether ever fewer answer, as for the members of a household."""
        asked = [column.n_answers for column in self.columns]
        is_falling = np.mean(np.diff(asked) < 0) > BATTERIES.dwindling
        return bool(is_falling and asked[-1] < BATTERIES.few_answers * asked[0])

    def _is_personal(self) -> bool:
        """Return whether its names are those of facts, and it lacks the links of a scale."""
        is_named_so = self._holds_for_most([x.hint is Reason.PERSONAL for x in self.columns])
        return is_named_so and bool(np.median(self.best_links) < BATTERIES.strong_link)

    def objections(self, among_ratings: bool) -> Rules:
        """Yield what else it may be. In a frame of ratings alone, a thin end makes no counts."""
        columns = self.columns
        links = self.links
        is_long = [column.size > ANSWERS.longest_scale for column in columns]
        yield Reason.MEASURE, self._holds_for_most(is_long)
        yield Reason.TICK_BOX, not self.graded and links.are_exclusive(columns)
        yield Reason.TICK_BOX, self._holds_for_most(list(map(_joins_choices, columns)))
        yield Reason.RANKING, self.graded and links.is_ranking(columns)
        if self.has_scale_words:
            return
        yield Reason.PERSONAL, self._is_personal()
        yield Reason.REPEATS, not among_ratings and self.usual_link > BATTERIES.same_variable
        yield Reason.COUNTS, self.graded and not among_ratings and self.holds_counts
        yield (
            Reason.CHOICES,
            not among_ratings and self._holds_for_most([*map(_skips_codes, columns)]),
        )
        if self.graded and not self.is_numbered:
            yield Reason.ROSTER, self._dwindles()
            yield Reason.CHOICES, self._holds_for_most([has_other(x.points) for x in columns])
            yield Reason.CHOICES, self.widest.size > BATTERIES.most_unknown_words
            yield Reason.CHOICES, len(self.widest.order) > 3 and links.only_repeat(columns)

    def kinds(self) -> Rules:
        """Yield what it is if nothing speaks against it, in a file that has other ratings too."""
        yield Reason.TICK_BOX, not self.graded and self.is_ticked
        yield Reason.BATTERY, self.graded and (self.has_scale_words or self.widest.ends)
        yield Reason.UNRELATED, not self.strength
        yield Reason.TWO_ANSWERS, not self.graded
        yield Reason.BATTERY, self.is_numbered
        yield Reason.UNKNOWN_SCALE, self.widest.size >= BATTERIES.fewest_unknown_words


class Batteries:
    """The runs of a file with their verdicts, which are also written into their columns.

    ``plain`` says whether all the file's other columns could stand beside mere ratings.
    """

    def __init__(self, columns: Sequence[Evidence], links: Links, plain: bool) -> None:
        self.runs = [Run(run, links) for run in find_runs(columns, links)]
        rated = {x for run in self.runs if run.graded for x in run.columns}
        self.only_ratings = plain and all(x in rated or not x.hint for x in columns)
        self._verdicts = {
            run: first_match(run.objections(self.only_ratings))
            or first_match(run.kinds())
            or Reason.FACTS
            for run in self.runs
        }
        self._take_the_next_best()
        if self.only_ratings:
            self._keep_the_users_own(links)
        else:
            self._offer_the_seldom_asked()
        for run, verdict in self._verdicts.items():
            for column in run.columns:
                column.run = verdict
        self.chosen = sorted(self._with(*ITEM_REASONS), key=lambda run: -run.strength)

    def _with(self, *verdicts: Reason) -> list[Run]:
        return [run for run in self.runs if self._verdicts[run] in verdicts]

    def _take_the_next_best(self) -> None:
        """Without ratings, take grids that go together; then tick boxes; then any graded run."""
        grids = self._with(Reason.TWO_ANSWERS, Reason.FACTS)
        boxes = [x for x in self._with(Reason.TICK_BOX) if x.is_ticked and x.strength]
        boxes = [x for x in boxes if not first_match(x.objections(self.only_ratings))]
        unrelated = [run for run in self._with(Reason.UNRELATED) if run.graded]
        for runs, verdict in (
            (grids, Reason.BATTERY),
            (boxes, Reason.BATTERY),
            (unrelated, Reason.NO_BATTERY),
        ):
            if not self._with(*ITEM_REASONS):
                self._verdicts |= dict.fromkeys(runs, verdict)

    def _keep_the_users_own(self, links: Links) -> None:
        """In a frame of ratings alone, keep runs of numbers, and any that goes with the rest."""
        items = [column for run in self._with(*ITEM_REASONS) for column in run.columns]
        for run in self._with(Reason.UNRELATED, Reason.TWO_ANSWERS, Reason.FACTS):
            if run.widest.bare or links.surely_linked(run.columns, items).mean() > 0.5:
                self._verdicts[run] = Reason.BATTERY if run.strength else Reason.ONLY_ITEMS

    def _offer_the_seldom_asked(self) -> None:
        """Leave out follow-up batteries, which far fewer answered than the most answered one."""
        taken = self._with(*ITEM_REASONS)
        least = BATTERIES.few_answers * max((run.n_answers for run in taken), default=0)
        self._verdicts |= {run: Reason.SELDOM for run in taken if run.n_answers < least}
