"""Compiling the kernels on two cores, when numba's cache is empty.

numba compiles a kernel when it is first called, and does so under Python's global lock. So a second
process takes the largest kernels and leaves them in the cache, while this one compiles the others
and goes on with its work. Each *part* here runs some kernels on a tiny made-up problem. Run as a
script, this module is that second process, and its arguments name the `_PARTS` to compile.
"""

import atexit
import subprocess
import sys
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import joblib
import numpy as np

from ordmix._data.survey.patterns import Answers, collapse
from ordmix._fitting.estimation.problems import make_problem
from ordmix._fitting.estimation.settings import read_settings
from ordmix._kernels.ep import fill_boxes
from ordmix._kernels.jit import expect_from_elsewhere, must_compile
from ordmix._kernels.pairwise import PAIRWISE_KERNELS, pair_probabilities, pairwise_loglike
from ordmix._model.likelihood.boxes import FEW_ITEMS
from ordmix._model.likelihood.full import FullLikelihood
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.quantiles import place_cuts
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


class _Part(NamedTuple):
    compile: Callable[[], None]
    large_kernels: tuple[Any, ...] = ()  # which are worth waiting for


_PARTS = {
    "small": _Part(_small_kernels),
    "boxes": _Part(partial(_boxes, None), (fill_boxes,)),
    "rough boxes": _Part(partial(_boxes, 1.0), (fill_boxes,)),
    "pairs": _Part(_pairs, PAIRWISE_KERNELS),
}
_not_yet_started = threading.Semaphore()  # fits start one process at most, whatever their threads


def start_helper(*parts: str) -> bool:
    """Start a process that compiles these parts, unless that is needless or impossible."""
    if not must_compile(fill_boxes) or joblib.cpu_count() < 2 or getattr(sys, "frozen", False):
        return False
    try:
        helper = python(__name__, *parts, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    except OSError:
        return False
    atexit.register(_stop, helper)
    for part in parts:
        for kernel in _PARTS[part].large_kernels:  # if it fails, they are compiled here after all
            expect_from_elsewhere(kernel, lambda: helper.poll() is None)
    return True


def _stop(helper: "subprocess.Popen[bytes]") -> None:
    helper.kill()
    helper.wait()


def _parts_for(n_latent: int, full: bool) -> list[str]:
    """Return the large parts that a fit of so many latent items needs, in the order of need."""
    if not full:
        return ["pairs", "boxes"]
    return ["rough boxes", "boxes", "pairs"] if n_latent > FEW_ITEMS else ["boxes", "pairs"]


def compile_for_fit(shape: Shape, full: bool) -> None:
    """Start on the large kernels that a fit will need, if it has the small ones to compile too."""
    needs_boxes = len(shape.sizes) > 0 and not shape.diagonal
    if needs_boxes and must_compile(place_cuts) and _not_yet_started.acquire(blocking=False):
        start_helper(*_parts_for(len(shape.sizes), full))


def compile_for_analysis(n_latent: int, with_free_covariance: bool) -> None:
    """Start on the large kernels that an analysis will need, and meanwhile compile the others."""
    is_first = n_latent > 0 and _not_yet_started.acquire(blocking=False)
    if is_first and start_helper(*_parts_for(n_latent, full=True)):
        _small_kernels(with_free_covariance)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        _PARTS[name].compile()
