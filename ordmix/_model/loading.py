"""Opening a saved model."""

from os import PathLike
from typing import Any

from ordmix._model.comparisons import Groups, Transitions
from ordmix._model.model import OrdinalMixtureModel
from ordmix._model.results import OrdinalMixtureResults
from ordmix._storage.document import read_model
from ordmix._views.fitted import Fitted
from ordmix._views.report import Context


def load(path: str | PathLike[str]) -> Any:
    """What ``save(path)`` wrote: results, groups or transitions."""
    saved, model = read_model(path), OrdinalMixtureModel.__new__(OrdinalMixtureModel)
    fitted = saved if isinstance(saved, Fitted) else saved.fitted
    model._spec, model._survey, model._shape = fitted.spec, fitted.fit.survey, fitted.fit.shape
    model._predictors = fitted.regression.predictors if fitted.regression else None
    results = OrdinalMixtureResults(model, fitted, Context())
    if isinstance(saved, Fitted):
        return results
    return (Transitions if saved.comparison.persons else Groups)(saved, results)
