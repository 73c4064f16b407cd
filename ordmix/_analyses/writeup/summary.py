"""The summary of a fit."""

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.writeup.presentation import presentation_of
from ordmix._report.render import TextSummary


def fit_summary(fitted: Fitted, alpha: float) -> TextSummary:
    """Return any opening sentences, and then the tables and notes."""
    return presentation_of(fitted).summary(alpha)
