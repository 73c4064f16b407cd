"""The errors and warnings that ordmix raises."""

import warnings as _warnings

# Importing statsmodels puts filters in front of the user's own, which would then be ignored.
with _warnings.catch_warnings():
    from statsmodels.tools import sm_exceptions as _statsmodels

__all__ = [
    "BiasWarning",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "DegenerateFitWarning",
    "IdentificationError",
    "IdentificationWarning",
    "MissingExtraError",
    "OrdmixWarning",
    "RowsNotSavedError",
    "SavedModelError",
]


class DataError(ValueError):
    """The data cannot be used as they are. The message says what to do."""


class IdentificationError(ValueError):
    """The items cannot identify a model of this size."""


class SavedModelError(ValueError):
    """A file is not a saved model, is damaged, or comes from a newer ordmix."""


class RowsNotSavedError(ValueError):
    """A loaded model was asked for something that needs the respondents' rows."""


class MissingExtraError(ImportError):
    """An optional package is needed. The message has the command that installs it."""


class OrdmixWarning(_statsmodels.ModelWarning):
    """The base of every ordmix warning."""


class DataWarning(OrdmixWarning, _statsmodels.ValueWarning):
    """The data were used as given but look like a mistake, or a file needed a guess."""


class ConvergenceWarning(OrdmixWarning, _statsmodels.ConvergenceWarning):
    """A fit, or many resamples, stopped before converging."""


class IdentificationWarning(OrdmixWarning, _statsmodels.HessianInversionWarning):
    """The information matrix is singular, so some parameters are not determined.

    Past 1,000 parameters it comes with the first error or criterion, not with ``fit``.
    """


class DegenerateFitWarning(OrdmixWarning, _statsmodels.EstimationWarning):
    """A cluster has under 1% or under 10 respondents, or has collapsed or run away."""


class BiasWarning(OrdmixWarning, _statsmodels.EstimationWarning):
    """The penalty may have biased a pairwise fit, or its missing answers depend on the others."""
