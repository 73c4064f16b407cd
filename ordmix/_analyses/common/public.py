"""What the public classes share: a summary at the prompt, and statsmodels' tests."""

from abc import ABC, abstractmethod
from os import PathLike
from typing import TYPE_CHECKING, Any

from ordmix._analyses.common import hypotheses
from ordmix._fitting.inference.estimates import Estimates
from ordmix._report.formats import write_summary
from ordmix._report.render import TextSummary

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary
    from statsmodels.stats.contrast import ContrastResults


class Summarised(ABC):
    """Shows its summary at a prompt and in a notebook."""

    @abstractmethod
    def summary(self) -> "Summary": ...

    def report(self, path: str | PathLike[str], *, title: str | None = None) -> None:
        """Write the summary as a file: for Word if its name ends in .docx, and else as HTML."""
        summary = self.summary()
        assert isinstance(summary, TextSummary)
        write_summary(summary, path, title)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())


class Testable(ABC):
    """A hypothesis is text such as ``"a = b, c = 0"``, a matrix, or a pair (matrix, values)."""

    @abstractmethod
    def _estimated(self, restriction: Any) -> Estimates:
        """Return the estimates that this hypothesis may name, with their covariance."""

    def t_test(self, r_matrix: Any, *, use_t: bool | None = None) -> "ContrastResults":
        """Each restriction alone: by z, or under a design by t.

        ``r_matrix`` is a matrix, a pair (matrix, values), or text such as ``"share[2] = 0.5"``.
        The text may name any parameter, and for a fit any share or mean.
        """
        return hypotheses.t_test(self._estimated(r_matrix), r_matrix, use_t)

    def wald_test(
        self, r_matrix: Any, *, use_f: bool | None = None, scalar: bool = True
    ) -> "ContrastResults":
        """All restrictions in one scalar test: by chi-squared, or under a design by F."""
        return hypotheses.wald_test(self._estimated(r_matrix), r_matrix, use_f)

    def f_test(self, r_matrix: Any) -> "ContrastResults":
        """All restrictions in one F test."""
        return self.wald_test(r_matrix, use_f=True)
