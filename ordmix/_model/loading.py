"""Opening a saved model."""

from os import PathLike

from ordmix._model.model import OrdinalMixtureModel
from ordmix._model.results import OrdinalMixtureResults
from ordmix._storage.document import read_model
from ordmix._views.report import Context


def load(path: str | PathLike[str]) -> OrdinalMixtureResults:
    """The results that ``res.save(path)`` wrote."""
    fitted, model = read_model(path), OrdinalMixtureModel.__new__(OrdinalMixtureModel)
    model._spec, model._survey, model._shape = fitted.spec, fitted.fit.survey, fitted.fit.shape
    model._predictors = fitted.regression.predictors if fitted.regression else None
    return OrdinalMixtureResults(model, fitted, Context())
