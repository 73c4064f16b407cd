"""Clusters in ordinal data, the dimensions that separate them, and the items that are noise.

Names are imported when first used, so that the command line starts at once.
"""

import gc as _gc
import importlib as _importlib
import typing as _typing

from ordmix._version import __version__

if _typing.TYPE_CHECKING:
    from ordmix import datasets, exceptions, metrics
    from ordmix._analyses.clusters.bootstrap import Bootstrap
    from ordmix._analyses.dimensions.results import Dimensions
    from ordmix._analyses.outcomes.results import Outcomes
    from ordmix._analyses.segments.results import ShortForm
    from ordmix._api.analysis import Analysis
    from ordmix._api.analyzing import analyze
    from ordmix._api.choosing import compare, select
    from ordmix._api.comparisons import Groups, Transitions
    from ordmix._api.inspection import inspect
    from ordmix._api.latent import LatentMixture
    from ordmix._api.loading import load
    from ordmix._api.lrt import LikelihoodRatioTest, lrt
    from ordmix._api.membership import Membership
    from ordmix._api.model import OrdinalMixtureModel
    from ordmix._api.regression import Regression
    from ordmix._api.reshaping import to_long
    from ordmix._api.results import OrdinalMixtureResults
    from ordmix._api.selection import Selection
    from ordmix._data.files.read import read

__all__ = [
    "Analysis",
    "Bootstrap",
    "Dimensions",
    "Groups",
    "LatentMixture",
    "LikelihoodRatioTest",
    "Membership",
    "OrdinalMixtureModel",
    "OrdinalMixtureResults",
    "Outcomes",
    "Regression",
    "Selection",
    "ShortForm",
    "Transitions",
    "__version__",
    "analyze",
    "compare",
    "datasets",
    "exceptions",
    "inspect",
    "load",
    "lrt",
    "metrics",
    "read",
    "select",
    "to_long",
]

_HOMES = {
    "Bootstrap": "_analyses.clusters.bootstrap",
    "Dimensions": "_analyses.dimensions.results",
    "Groups": "_api.comparisons",
    "LikelihoodRatioTest": "_api.lrt",
    "Membership": "_api.membership",
    "Outcomes": "_analyses.outcomes.results",
    "ShortForm": "_analyses.segments.results",
    "Transitions": "_api.comparisons",
    "LatentMixture": "_api.latent",
    "OrdinalMixtureModel": "_api.model",
    "OrdinalMixtureResults": "_api.results",
    "Regression": "_api.regression",
    "Selection": "_api.selection",
    "compare": "_api.choosing",
    "load": "_api.loading",
    "Analysis": "_api.analysis",
    "analyze": "_api.analyzing",
    "inspect": "_api.inspection",
    "lrt": "_api.lrt",
    "read": "_data.files.read",
    "select": "_api.choosing",
    "to_long": "_api.reshaping",
}


def __getattr__(name: str) -> _typing.Any:
    if name not in __all__:
        raise AttributeError(f"module 'ordmix' has no attribute {name!r}")
    was_collecting = _gc.isenabled()
    _gc.disable()  # imports make many objects and no garbage, so looking for some only takes time
    try:
        module = _importlib.import_module(f"ordmix.{_HOMES.get(name, name)}")
    finally:
        if was_collecting:
            _gc.enable()
    return getattr(module, name) if name in _HOMES else module


def __dir__() -> list[str]:
    return __all__
