"""The first run: compiling what an analysis needs on two cores.

numba compiles under the GIL, so other processes take the largest kernels and leave them in the
cache. As a script, this is such a process, for any of "boxes", "pairs" and "small".
"""

import atexit
import gc
import subprocess
import sys
from contextlib import suppress
from functools import cache

import joblib
import numpy as np

from ordmix._analyses.verdict.ladders import MOST_FREE_ITEMS
from ordmix._data.survey.patterns import Answers, collapse
from ordmix._fitting.estimation.problems import pose
from ordmix._fitting.estimation.settings import read_settings
from ordmix._kernels.ep import fill_boxes
from ordmix._kernels.jit import must_compile
from ordmix._kernels.pairwise import pair_probabilities, pairwise_loglike
from ordmix._model.likelihood.full import loglikes
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates
from ordmix._processes import python

_SMALL = Mixture.of([1.0], [[0.0, 0.0]], [np.eye(2)], [[0.0, 1.0]] * 2)
_CODES = np.array([[0, 1], [1, 2], [2, 0]], np.int8)


def _small_kernels(free: bool) -> None:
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


def start_helper(*arguments: str) -> "subprocess.Popen[bytes] | None":
    """None if all is compiled, or no other process could help."""
    if not must_compile(fill_boxes) or joblib.cpu_count() < 2 or getattr(sys, "frozen", False):
        return None
    with suppress(OSError):
        helper = python(__name__, *arguments, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        atexit.register(_stop, helper)
        return helper
    return None


def _stop(helper: "subprocess.Popen[bytes]") -> None:
    helper.kill()
    helper.communicate()


@cache
def _compile_once(free: bool) -> None:
    if helper := start_helper("boxes", *([] if free else ["pairs"])):
        if free:
            start_helper("pairs")
        collecting = gc.isenabled()
        gc.disable()
        try:
            _small_kernels(free)
        finally:
            if collecting:
                gc.enable()
        assert helper.stdout
        helper.stdout.readline()  # the boxes are ready, or it has failed and they are compiled here


def compile_for_analysis(n_latent: int) -> None:
    if n_latent:
        _compile_once(n_latent <= MOST_FREE_ITEMS)


if __name__ == "__main__":
    gc.disable()  # collecting the compiler's many small objects only takes time
    if "small" in sys.argv:
        _small_kernels(free=True)
    if "boxes" in sys.argv:
        loglikes(_SMALL, Answers.of(_CODES))
        print(flush=True)
    if "pairs" in sys.argv:
        pairwise_loglike(_SMALL.standard(), np.ones((2, 2, 3, 3)))
        pair_probabilities(_SMALL.standard())
