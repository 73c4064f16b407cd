"""A typing tool: the few questions that reproduce an assignment."""

from collections.abc import Hashable
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.common.labels import beside_clusters, captions, cluster_index
from ordmix._analyses.common.public import Summarised
from ordmix._analyses.segments.points import Scorecard
from ordmix._analyses.segments.stepwise import Terms, cross_validated
from ordmix._analyses.segments.typing_tool import write_typing_tool
from ordmix._arrays import Floats, group_sums
from ordmix._data.files.workbooks import check_workbook
from ordmix._data.intake.selectors import named_columns
from ordmix._data.survey.patterns import Answers, even_sample
from ordmix._options import check_whole, listing, plural, shortened
from ordmix._parallel import one_blas_thread
from ordmix._report.render import Digest, Table

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

_ENOUGH, _ENOUGH_EACH = 0.85, 0.7  # agreement: over all, and in every cluster
_LENGTHS_SHOWN, _LONGEST, _N_FOLDS, _MOST_CASES = 10, 20, 10, 5000


def _cases(fitted: Fitted) -> tuple[Answers, Floats]:
    """Answers, and how many with them are assigned to each cluster in each fold, (folds, n, G)."""
    fit, rows = fitted.fit, fitted.fit.survey.rows("short_form()")
    size, assigned = fit.shape.n_clusters, fitted.posterior().to_numpy().argmax(axis=1)
    cases, places = np.unique(rows.places * size + assigned, return_inverse=True)
    weights, rng = group_sums(places, rows.design.row_weights()), np.random.default_rng(0)
    kept, standing = even_sample(weights[used := np.flatnonzero(weights)], _MOST_CASES)
    n_folds = _N_FOLDS if fit.nobs < _MOST_CASES / 2 else _N_FOLDS // 2
    folds = rows.design.fold_weights(places, len(cases), n_folds, 1, rng)[0][:, used[kept]]
    folds *= standing / weights[used[kept]]
    folds *= 1.0 if len(kept) == len(used) else len(kept) / standing.sum()
    patterns, clusters = np.divmod(cases[used[kept]], size)
    return rows.patterns.answers.take(patterns), folds[..., None] * np.eye(size)[clusters]


def _places(fitted: Fitted, keep: Any, exclude: Any) -> tuple[list[int], list[int]]:
    """Of the items to keep, and of all that may be taken."""
    names = fitted.codebook.names
    kept, gone = (
        named_columns(given if np.size(given) else None, names, option)
        for given, option in ((keep, "keep"), (exclude, "exclude"))
    )
    if both := [name for name in kept if name in gone]:
        raise ValueError(f"{listing(both)} is in both keep and exclude.")
    if not (allowed := [i for i, name in enumerate(names) if name not in gone]):
        raise ValueError("exclude leaves no question.")
    return list(dict.fromkeys(map(names.index, kept))), allowed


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
        fit, book = fitted.fit, fitted.codebook
        if fit.shape.n_clusters == 1 or book.panel:
            raise ValueError("A short form is for a questionnaire with 2 or more clusters.")
        kept, allowed = _places(fitted, keep, exclude)
        if n_items is not None:
            n_items = check_whole("n_items", n_items, max(len(kept), 1), len(allowed))
        self._clusters, self._noun, self._files = (
            cluster_index(fit),
            fit.labels.noun,
            fit.survey.files,
        )
        answers, folds = _cases(fitted)
        weights, logits, rows = folds.sum(axis=(0, 2)), [], []
        terms = [Terms.of(book, i, answers, weights) for i in range(len(book.items))]
        blocks = [own.values(book, i, answers) for i, own in enumerate(terms)]
        with one_blas_thread:
            for logit, agreement, each in cross_validated(blocks, folds, kept, allowed):
                logits.append(logit)
                rows.append([agreement, *each])
                enough = agreement >= _ENOUGH and np.nanmin(each) >= _ENOUGH_EACH
                if n_items is None and len(rows) >= len(kept) and (enough or len(rows) >= _LONGEST):
                    n_items = len(rows)
                if n_items and len(rows) >= max(n_items, _LENGTHS_SHOWN):
                    break
        self._card = Scorecard.of(logits[(n_items or len(rows)) - 1], book, terms)
        lengths = pd.RangeIndex(1, len(rows) + 1, name="n_items")
        self._table = pd.DataFrame(
            rows, lengths, [beside_clusters(fit, "agreement"), *self._clusters]
        )
        added = pd.Series([book.names[i] for i in logits[-1].items], lengths, object)
        self._table.insert(0, beside_clusters(fit, "item"), added)
        self._captions = captions(book)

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
        _, agreement, *each = self._table.loc[len(self.items)]
        return (
            f"With {plural(len(self.items), 'question')}, {agreement:.0%} of people get the same "
            f"{self._noun} as from all the questions, and at least {np.nanmin(each):.0%} in every "
            f"{self._noun}. These figures are cross-validated."
        )

    def predict(self, data: Any) -> pd.Series:
        """Each row's cluster, from the form's own columns. A row with no answer has none."""
        frame = (book := self._card.codebook).frame_of(data)
        answers, places = book.distinct(frame)
        clusters = self._clusters[self._card.totals(answers).argmax(axis=1)[places]]
        predicted = pd.Series(clusters, frame.index, name="cluster")
        blank = answers.codes.max(axis=1)[places] < 0
        return predicted.convert_dtypes().mask(blank) if blank.any() else predicted

    def summary(self) -> "Summary":
        """Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``."""
        rows = [
            [
                f"{length}{' *' if length == len(self.items) else ''}",
                shortened(self._captions[item], 50),
                *("" if np.isnan(share) else f"{share:.0%}" for share in shares),
            ]
            for length, item, *shares in self._table.itertuples(name=None)
        ]
        headers = ["length", "adds", "agreement", *self._clusters]
        title = f"A short form of {plural(len(self.items), 'question')} (*)"
        return Digest([Table(title, headers, rows, 2)], [self._lead])

    def to_excel(self, path: str | PathLike[str]) -> None:
        """Write a workbook that classifies one person, or a pasted block, by live formulas."""
        check_workbook(path, self._files)
        write_typing_tool(
            self._card, self._clusters.tolist(), self._noun, (self._lead, self._table), path
        )
