"""Compiling the kernels that ``analyze`` needs on two cores, when numba's cache is empty.

numba compiles a kernel when it is first called, so each function here runs some on a tiny made-up
problem, and throws the result away. It compiles under the GIL, so a second process takes the
largest kernels and leaves them in the cache. Run as a script, this module is that process, and its
arguments name the `_PARTS` to compile.
"""

import atexit
import gc
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial

import joblib
import numpy as np

from ordmix._analyses.verdict.policies import STEPWISE
from ordmix._data.survey.patterns import Answers, collapse
from ordmix._fitting.estimation.problems import make_problem
from ordmix._fitting.estimation.settings import read_settings
from ordmix._kernels.ep import fill_boxes
from ordmix._kernels.jit import must_compile
from ordmix._kernels.pairwise import pair_probabilities, pairwise_loglike
from ordmix._model.likelihood.boxes import FEW_ITEMS
from ordmix._model.likelihood.full import FullLikelihood
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates
from ordmix._processes import python

_SMALL = Mixture.of([1.0], [[0.0, 0.0]], [np.eye(2)], [[0.0, 1.0]] * 2)
_CODES = np.array([[0, 1], [1, 2], [2, 0]], np.int8)


def _small_kernels(with_free_covariance: bool = True) -> None:
    """Compile the kernels that compile quickly, by one step of the optimiser on each tiny model."""
    sizes = _SMALL.sizes
    settings = read_settings({"likelihood": "full"})[0]
    patterns, _ = collapse(_CODES, np.ones(3), sizes)
    independent = Shape(n_clusters=1, n_dims=0, equal=True, sizes=sizes, n_factors=0)
    one_factor = independent._replace(n_factors=1)
    nominal = independent._replace(sizes=sizes[:0], nominal_sizes=sizes)
    for shape in (independent, one_factor, nominal):
        make_problem(patterns, shape, settings, 1).optimise(
            np.ones(Coordinates(shape).size), 1, 1.0
        )
    if with_free_covariance:
        coordinates = Coordinates(independent._replace(n_factors=None), 1.0)
        point = coordinates.point(_SMALL)
        coordinates.gradient_from(point, coordinates.mixture(point), point.copy())


def _boxes(settling: float | None) -> None:
    """Compile expectation propagation. A loose ``settling`` picks its single-precision version."""
    n_items = FEW_ITEMS + 1
    mixture = Mixture.of([1.0], np.zeros((1, n_items)), [np.eye(n_items)], [[0.0]] * n_items)
    answers = Answers.of(np.zeros((1, n_items), np.int8))
    FullLikelihood(answers, mixture, 1, settling=settling).route_logs(mixture)


def _pairs() -> None:
    """Compile the pairwise likelihood."""
    pairwise_loglike(_SMALL.standard(), np.ones((2, 2, 3, 3)))
    pair_probabilities(_SMALL.standard())


_PARTS: dict[str, Callable[[], None]] = {
    "small": _small_kernels,
    "boxes": partial(_boxes, None),
    "rough boxes": partial(_boxes, 1.0),
    "pairs": _pairs,
}


def start_helper(*arguments: str) -> "subprocess.Popen[bytes] | None":
    """Start a process that compiles these parts; None if that is needless or impossible."""
    if not must_compile(fill_boxes) or joblib.cpu_count() < 2 or getattr(sys, "frozen", False):
        return None
    with suppress(OSError):
        helper = python(__name__, *arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        atexit.register(_stop, helper)
        return helper
    return None


def _stop(helper: "subprocess.Popen[bytes]") -> None:
    helper.kill()
    helper.wait()


@cache
def _compile_once(with_free_covariance: bool, with_many_items: bool) -> None:
    """Compile the large kernels in a second process, and meanwhile the small ones in this one."""
    parts = ["boxes"]
    if with_many_items:
        parts.append("rough boxes")
    if with_free_covariance:
        parts.append("pairs")
    helper = start_helper(*parts)
    if helper is None:
        return
    was_collecting = gc.isenabled()
    gc.disable()  # collecting the compiler's many small objects only takes time
    try:
        _small_kernels(with_free_covariance)
    finally:
        if was_collecting:
            gc.enable()
    helper.wait()  # if it has failed, its kernels are compiled here on first use


def compile_for_analysis(n_latent: int) -> None:
    """Compile what an analysis of so many ordinal and continuous items will need."""
    if n_latent:
        _compile_once(n_latent <= STEPWISE.most_free_items, n_latent > FEW_ITEMS)


if __name__ == "__main__":
    gc.disable()  # collecting the compiler's many small objects only takes time
    for name in sys.argv[1:]:
        _PARTS[name]()
