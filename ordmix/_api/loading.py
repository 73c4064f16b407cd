"""Opening a saved model."""

from os import PathLike
from typing import Any

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.writeup.context import Context
from ordmix._api.comparisons import Groups, Transitions
from ordmix._api.model import model_of
from ordmix._api.model_record import of_saved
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
    saved = read_model(path)
    fitted = saved if isinstance(saved, Fitted) else saved.fitted
    results = OrdinalMixtureResults(model_of(of_saved(fitted)), fitted, Context())
    if isinstance(saved, Fitted):
        return results
    return Transitions(saved, results) if saved.comparison.persons else Groups(saved, results)
