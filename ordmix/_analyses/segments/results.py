"""A typing tool, or short form: the few questions that reproduce an assignment to G clusters.

Questions are added one by one to a multinomial logit, which then becomes a table of points. The
*agreement* is the cross-validated share of people whom it puts where all the questions do.
"""

from collections.abc import Hashable, Iterable
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.common.labels import beside_clusters, captions, cluster_index
from ordmix._analyses.common.public import Summarised
from ordmix._analyses.segments.forward_selection import Step, Terms, cross_validated
from ordmix._analyses.segments.policies import SHORT_FORM
from ordmix._analyses.segments.scorecard import Scorecard
from ordmix._analyses.segments.typing_tool import write_typing_tool
from ordmix._arrays import Floats, group_sums
from ordmix._data.files.workbooks import check_workbook
from ordmix._data.intake.selectors import named_columns
from ordmix._data.survey.patterns import Answers, even_sample
from ordmix._options import check_whole, listing, plural
from ordmix._parallel import one_blas_thread
from ordmix._report.render import TextSummary, TextTable

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


def _cases(fitted: Fitted) -> tuple[Answers, Floats]:
    """Return the cases' answers, and their weights by fold and assigned cluster, (folds, n, G).

    A *case* is a distinct pattern of answers with one assigned cluster. If there are very many, an
    even sample of them is taken, and counts as that many people.
    """
    fit = fitted.fit
    rows = fit.survey.rows("short_form()")
    n_clusters = fit.shape.n_clusters
    assigned = fitted.posterior().to_numpy().argmax(axis=1)
    cases, case_of_row = np.unique(rows.places * n_clusters + assigned, return_inverse=True)
    weights = group_sums(case_of_row, rows.design.row_weights())
    with_weight = np.flatnonzero(weights)
    sampled, sample_weights = even_sample(weights[with_weight], SHORT_FORM.most_cases)
    kept = with_weight[sampled]

    is_large = fit.nobs >= SHORT_FORM.large_sample
    n_folds = SHORT_FORM.n_folds_if_large if is_large else SHORT_FORM.n_folds
    rng = np.random.default_rng(0)
    (all_folds,) = rows.design.fold_weights(case_of_row, len(cases), n_folds, 1, rng)
    folds = all_folds[:, kept]
    folds *= sample_weights / weights[kept]
    if len(kept) < len(with_weight):
        folds *= len(kept) / sample_weights.sum()
    patterns, clusters = np.divmod(cases[kept], n_clusters)
    return rows.patterns.answers.take(patterns), folds[..., None] * np.eye(n_clusters)[clusters]


def _kept_and_allowed(fitted: Fitted, keep: Any, exclude: Any) -> tuple[list[int], list[int]]:
    """Return the indices of the items that the form must have, and of all that it may have."""
    names = fitted.codebook.names
    kept = named_columns(keep if np.size(keep) else None, names, "keep")
    excluded = named_columns(exclude if np.size(exclude) else None, names, "exclude")
    in_both = [name for name in kept if name in excluded]
    if in_both:
        raise ValueError(f"{listing(in_both)} is in both keep and exclude.")
    allowed = [i for i, name in enumerate(names) if name not in excluded]
    if not allowed:
        raise ValueError("exclude leaves no question.")
    return list(dict.fromkeys(map(names.index, kept))), allowed


def _agrees_enough(step: Step) -> bool:
    return bool(
        step.agreement >= SHORT_FORM.enough_agreement
        and np.nanmin(step.by_cluster) >= SHORT_FORM.enough_in_each
    )


def _run_search(search: Iterable[Step], n_items: int | None, n_kept: int) -> tuple[list[Step], int]:
    """Return the steps that were taken, one for each length, and the length of the form.

    Unless ``n_items`` gives it, that is the first which has the kept items, and either agrees well
    enough or is the longest allowed. The search may go further, to show what more would gain.
    """
    steps = []
    for length, step in enumerate(search, 1):
        steps.append(step)
        may_end = _agrees_enough(step) or length >= SHORT_FORM.most_items
        if n_items is None and length >= n_kept and may_end:
            n_items = length
        if n_items and length >= max(n_items, SHORT_FORM.n_lengths_shown):
            break
    return steps, n_items or len(steps)


def _agreement_table(fitted: Fitted, steps: list[Step]) -> pd.DataFrame:
    """Return for each length the item that it adds, and its agreement over all and by cluster."""
    fit = fitted.fit
    lengths = pd.RangeIndex(1, len(steps) + 1, name="n_items")
    rows = [[step.agreement, *step.by_cluster] for step in steps]
    table = pd.DataFrame(rows, lengths, [beside_clusters(fit, "agreement"), *cluster_index(fit)])
    added = [fitted.codebook.names[i] for i in steps[-1].logit.items]
    table.insert(0, beside_clusters(fit, "item"), pd.Series(added, lengths, object))
    return table


class ShortForm(Summarised):
    """A typing tool. Made by `OrdinalMixtureResults.short_form`.

    Examples
    --------
    >>> import ordmix
    >>> ratings = ordmix.datasets.load_biopsy().drop(columns="diagnosis")
    >>> res = ordmix.OrdinalMixtureModel(ratings, 2, covariance="diagonal").fit()
    >>> form = res.short_form(3)
    >>> bool((form.predict(ratings[form.items]) == res.predict()).mean() > 0.95)
    True
    """

    def __init__(self, fitted: Fitted, n_items: int | None, keep: Any, exclude: Any) -> None:
        """Choose the questions by forward selection, and turn their logit into points."""
        fit = fitted.fit
        codebook = fitted.codebook
        if fit.shape.n_clusters == 1 or codebook.panel:  # a panel's items are waves, not questions
            raise ValueError("A short form is for a questionnaire with 2 or more clusters.")
        if fit.shape.given:
            raise ValueError("A short form asks only items, so its model can have no predictors.")
        kept, allowed = _kept_and_allowed(fitted, keep, exclude)
        if n_items is not None:
            n_items = check_whole("n_items", n_items, max(len(kept), 1), len(allowed))

        answers, folds = _cases(fitted)
        weights = folds.sum(axis=(0, 2))
        # Each question enters the logit as a block of columns, which its terms define.
        terms = [Terms.of(codebook, i, answers, weights) for i in range(len(codebook.items))]
        blocks = [own.values(codebook, i, answers) for i, own in enumerate(terms)]
        with one_blas_thread:
            search = cross_validated(blocks, folds, kept, allowed)
            steps, n_items = _run_search(search, n_items, len(kept))

        self._card = Scorecard.of(steps[n_items - 1].logit, codebook, terms)
        self._table = _agreement_table(fitted, steps)
        self._clusters = cluster_index(fit)
        self._noun = fit.labels.noun
        self._captions = captions(codebook)
        self._data_files = fit.survey.files  # which a workbook must not overwrite

    @property
    def items(self) -> list[Hashable]:
        """The questions to ask, the most telling first."""
        return [item.name for item in self._card.items]

    @property
    def table(self) -> pd.DataFrame:
        """For each length: the ``item`` that it adds, and its cross-validated ``agreement``.

        That is the share of people whom it puts where all the questions do. A column for each
        cluster has the same share among its own people.
        """
        return self._table.copy()

    @property
    def _lead(self) -> str:
        """The sentence that says how well the form does."""
        _, agreement, *each = self._table.loc[len(self.items)]
        return (
            f"With {plural(len(self.items), 'question')}, {agreement:.0%} of people get the same "
            f"{self._noun} as from all the questions, and at least {np.nanmin(each):.0%} in every "
            f"{self._noun}. These figures are cross-validated."
        )

    def predict(self, data: Any) -> pd.Series:
        """Each row's cluster, from the form's own columns. A row with no answer has none."""
        codebook = self._card.codebook
        frame = codebook.frame_of(data)
        answers, pattern_of_row = codebook.distinct(frame)
        winners = self._card.totals(answers).argmax(axis=1)
        predicted = pd.Series(self._clusters[winners[pattern_of_row]], frame.index, name="cluster")
        is_blank = answers.codes.max(axis=1)[pattern_of_row] < 0
        return predicted.convert_dtypes().mask(is_blank) if is_blank.any() else predicted

    def summary(self) -> "Summary":
        """Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``."""
        rows = [
            [
                f"{length}{' *' if length == len(self.items) else ''}",
                self._captions[item],
                *("" if np.isnan(share) else f"{share:.0%}" for share in shares),
            ]
            for length, item, *shares in self._table.itertuples(name=None)
        ]
        headers = ["length", "adds", "agreement", *self._clusters]
        title = f"A short form of {plural(len(self.items), 'question')} (*)"
        return TextSummary([TextTable(title, headers, rows, 2)], [self._lead])

    def to_excel(self, path: str | PathLike[str]) -> None:
        """Write a workbook that classifies one person, or a pasted block, by live formulas."""
        check_workbook(path, self._data_files)
        write_typing_tool(
            self._card, self._clusters.tolist(), self._noun, self._lead, self._table, path
        )
