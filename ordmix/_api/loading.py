"""Opening a saved model."""

from os import PathLike
from typing import Any

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.writeup.report import Context
from ordmix._api.comparisons import Groups, Transitions
from ordmix._api.model import OrdinalMixtureModel
from ordmix._api.results import OrdinalMixtureResults
from ordmix._api.saving.document import read_model


def load(path: str | PathLike[str]) -> Any:
    """Open what ``save(path)`` wrote, in this or any earlier version of ordmix.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    OrdinalMixtureResults, Groups or Transitions

    Examples
    --------
    >>> import ordmix
    >>> truth = ordmix.datasets.scenario("noise-separated")
    >>> answers, clusters = truth.sample(600, seed=1)
    >>> res = ordmix.OrdinalMixtureModel(answers, n_clusters=2, n_dims=2).fit()
    >>> res.save("model.json")
    >>> ordmix.load("model.json").predict(answers).equals(res.predict())
    True
    """
    saved, model = read_model(path), OrdinalMixtureModel.__new__(OrdinalMixtureModel)
    fitted = saved if isinstance(saved, Fitted) else saved.fitted
    model._spec, model._survey, model._shape = (
        fitted.spec,
        fitted.fit.survey,
        fitted.fit.shape._replace(rule=None),
    )
    model._statement = fitted.spec.factors
    model._predictors = fitted.regression.predictors if fitted.regression else None
    results = OrdinalMixtureResults(model, fitted, Context())
    if isinstance(saved, Fitted):
        return results
    return (Transitions if saved.comparison.persons else Groups)(saved, results)
