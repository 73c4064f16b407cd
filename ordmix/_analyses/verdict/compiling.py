"""The first run: compiling what an analysis needs on two cores.

numba compiles under the GIL, so another process takes the largest kernels and leaves them in the
cache. As a script, this is that process, for the `_PARTS` that it is given.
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

from ordmix._analyses.verdict.ladders import MOST_FREE_ITEMS
from ordmix._data.survey.patterns import Answers, collapse
from ordmix._fitting.estimation.problems import pose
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


def _small_kernels(free: bool = True) -> None:
    sizes, settings = _SMALL.sizes, read_settings({"likelihood": "full"})[0]
    patterns = collapse(_CODES, np.ones(3), sizes)[0]
    for shape in (
        Shape(1, 0, True, sizes, 0),
        Shape(1, 0, True, sizes, 1),
        Shape(1, 0, True, sizes[:0], 0, nominal_sizes=sizes),
    ):
        pose(patterns, shape, settings, 1).optimise(np.ones(Coordinates(shape).size), 1, 1.0)
    if free:
        coordinates = Coordinates(Shape(1, 0, True, sizes), 1.0)
        point = coordinates.point(_SMALL)
        coordinates.gradient_from(point, coordinates.mixture(point), point.copy())


def _boxes(settling: float | None) -> None:
    size = FEW_ITEMS + 1
    mixture = Mixture.of([1.0], np.zeros((1, size)), [np.eye(size)], [[0.0]] * size)
    answers = Answers.of(np.zeros((1, size), np.int8))
    FullLikelihood(answers, mixture, 1, settling=settling).route_logs(mixture)


def _pairs() -> None:
    pairwise_loglike(_SMALL.standard(), np.ones((2, 2, 3, 3)))
    pair_probabilities(_SMALL.standard())


_PARTS: dict[str, Callable[[], None]] = {
    "small": _small_kernels,
    "boxes": partial(_boxes, None),
    "rough boxes": partial(_boxes, 1.0),
    "pairs": _pairs,
}


def start_helper(*arguments: str) -> "subprocess.Popen[bytes] | None":
    """None if all is compiled, or no other process could help."""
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
def _compile_once(free: bool, many: bool) -> None:
    needed = {"boxes": True, "rough boxes": many, "pairs": free}
    if helper := start_helper(*filter(needed.get, needed)):
        collecting = gc.isenabled()
        gc.disable()
        try:
            _small_kernels(free)
        finally:
            if collecting:
                gc.enable()
        helper.wait()  # if it has failed, its kernels are compiled here


def compile_for_analysis(n_latent: int) -> None:
    if n_latent:
        _compile_once(n_latent <= MOST_FREE_ITEMS, n_latent > FEW_ITEMS)


if __name__ == "__main__":
    gc.disable()  # collecting the compiler's many small objects only takes time
    for name in sys.argv[1:]:
        _PARTS[name]()
