"""A penalised likelihood as a function of the optimiser's coordinates.

An objective returns the log-likelihood less ``strength`` times the penalty at a *point*, and leaves
the gradient there in ``gradient``. Its ``map`` turns a point into a mixture, and turns the gradient
by the mixture back into one by the point. It has work space, so each thread needs its own.

There are G clusters, and P items with at most C answers.
"""

import math
from functools import lru_cache, partial

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._data.survey.patterns import Patterns
from ordmix._kernels.classes import Classes, class_objective
from ordmix._kernels.jit import bind
from ordmix._kernels.lanes import LANES, aligned_zeros
from ordmix._kernels.pairwise import PairwiseLikelihood
from ordmix._kernels.quads import WIDTH
from ordmix._model.likelihood.boxes import PlainBoxes
from ordmix._model.likelihood.full import FullLikelihood
from ordmix._model.likelihood.pairs import MixturePairwiseLikelihood
from ordmix._model.parameters.free.coordinates import FreeMap
from ordmix._model.parameters.mixture import widest
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates

# The limits of the kernel for latent classes.
_MOST_DIGITS = 100  # of the number of possible patterns, so that no probability underflows
_MOST_BUNDLE_ROWS = 250  # the combinations of answers in one bundle
_PATTERNS_A_BUNDLE_ROW = 20  # with fewer patterns to share each, tabulating them saves nothing


class PairwiseObjective:
    """The penalised pairwise log-likelihood of the paper's model (its equation 2).

    ``counts`` holds the two-way tables, (1, P, P, C, C). With a layer of expected counts for each
    cluster, (G, P, P, C, C), it is the objective of EM's M-step (equation 3).
    """

    def __init__(self, counts: Floats, shape: Shape, strength: float) -> None:
        self.map = FreeMap(shape, strength)
        self.gradient: Floats = self.map.gradient
        self.loglike = PairwiseLikelihood(counts, self.map.model, self.map.by_model)

    def __call__(self, point: Floats) -> float:
        self.map.expand(point)
        loglike = self.loglike()
        penalty = self.map.pull_back()  # which also fills in the gradient
        return loglike - penalty


class NamedPairwiseObjective:
    """What `PairwiseObjective` is for a shape that is optimised in its named parameters."""

    def __init__(self, counts: Floats, shape: Shape, strength: float) -> None:
        self.map = Coordinates(shape, strength, pairwise=True)
        self.gradient: Floats = np.zeros(self.map.size)
        self._loglike = MixturePairwiseLikelihood(counts, shape)

    def __call__(self, point: Floats) -> float:
        with np.errstate(all="ignore"):  # the line search turns back from whatever is not finite
            loglike, by_mixture = self._loglike(self.map.mixture(point))
            penalty = self.map.gradient_from(point, by_mixture, self.gradient)
            return loglike - penalty


class FullObjective:
    """The penalised full log-likelihood (the paper's equation 1), with the items arranged."""

    def __init__(
        self,
        patterns: Patterns,
        shape: Shape,
        strength: float,
        n_jobs: int | None,
        settling: float | None = None,
        plain: bool = False,
    ) -> None:
        """Prepare the likelihood, which is built at the first call, when there is a mixture.

        With a ``settling`` tolerance, expectation propagation goes on from one call to the next
        (see `Boxes`). ``plain`` takes `PlainBoxes`, a short cut for the paper's model.
        """
        self.map = Coordinates(shape, strength)
        self.gradient: Floats = np.zeros(self.map.size)
        self.penalty = 0.0  # at the last point
        self._weights = patterns.weights
        kind = PlainBoxes if plain else FullLikelihood
        self._make_loglike = partial(kind, patterns.arranged(), n_jobs=n_jobs, settling=settling)
        self._loglike: FullLikelihood | PlainBoxes | None = None

    def __call__(self, point: Floats) -> float:
        with np.errstate(all="ignore"):  # the line search turns back from whatever is not finite
            mixture = self.map.mixture(point)
            if self._loglike is None:
                self._loglike = self._make_loglike(mixture)
            loglike, by_mixture = self._loglike(mixture, self._weights)
            self.penalty = self.map.gradient_from(point, by_mixture, self.gradient)
        return loglike - self.penalty


class ClassObjective:
    """What `FullObjective` is for latent classes of nominal items, in one faster compiled call."""

    penalty = np.nan  # it is not kept apart

    def __init__(self, patterns: Patterns, shape: Shape, strength: float) -> None:
        self.map = Coordinates(shape, strength)
        self.gradient: Floats = np.zeros(self.map.size)
        self._point = np.zeros(self.map.size)
        n_classes = int(shape.n_clusters)
        work = _class_work_space(patterns, np.array(shape.nominal_sizes, np.int64), n_classes)
        self._call = bind(
            class_objective, self._point, n_classes, float(strength), work, self.gradient
        )

    @staticmethod
    def suits(shape: Shape) -> bool:
        """Return whether all items are nominal, unconstrained, and few enough for the kernel.

        It multiplies probabilities, which too many items would take below the smallest float.
        """
        if len(shape.sizes) or shape.constraints:
            return False
        return bool(np.log10(shape.nominal_sizes).sum() < _MOST_DIGITS)

    def __call__(self, point: Floats) -> float:
        self._point[:] = point
        return self._call()


def _class_work_space(patterns: Patterns, sizes: Ints, n_classes: int) -> Classes:
    """Return the data and the scratch arrays of the kernel for latent classes.

    The kernel works on *blocks* of WIDTH classes at once, and on vectors of LANES numbers. So each
    pattern's weight is repeated WIDTH times, and the weights are padded to whole vectors. A block's
    tables have a row for each answer to each item, and a last one, of probability 1, for no answer.
    """
    n_blocks = math.ceil(n_classes / WIDTH)
    codes = np.asarray(patterns.codes, np.int8)
    places, members = _bundles(codes.tobytes(), tuple(sizes.tolist()))
    probabilities, counts = _aligned_rows(2, n_blocks, len(sizes) * widest(sizes) + 1)
    probabilities.fill(1.0)
    repeated = np.repeat(patterns.weights, WIDTH)
    weights = np.pad(repeated, (0, -len(repeated) % LANES))
    shares = aligned_zeros(2, n_blocks)
    joint = aligned_zeros(n_blocks, len(weights) // LANES).reshape(n_blocks, -1)
    bundled = _aligned_rows(n_blocks, len(members))
    return Classes(places, members, weights, sizes, shares, probabilities, counts, joint, bundled)


def _aligned_rows(*form: int) -> Floats:
    """Return zeros of the shape (*form, WIDTH), in which no row straddles a cache line."""
    return aligned_zeros(*form).ravel()[: WIDTH * math.prod(form)].reshape(*form, WIDTH)


@lru_cache(2)
def _bundles(codes: bytes, sizes: tuple[int, ...]) -> tuple[Ints, Ints]:
    """Group neighbouring items into *bundles*, and list the combinations of answers in each.

    A pattern's probability in a class is a product over the items. Many patterns share their
    answers to a few items, so the kernel multiplies those once for each combination. This returns

    - ``places`` (patterns, bundles): each pattern's combination in each bundle, as a row of
    - ``members`` (combinations, items in a bundle): its answers, as rows of the kernel's tables.

    Answer c to item i has the row i C + c there, and no answer has the row P C. ``codes`` are the
    patterns' answers, -1 for none. They come as bytes to be cached, since every start needs this.
    """
    n_items = len(sizes)
    width = max(sizes)
    answers = np.frombuffer(codes, np.int8).reshape(-1, n_items)
    no_answer_row = n_items * width
    n_codes = width + 1 if answers.min() < 0 else width
    most_rows = min(len(answers) / _PATTERNS_A_BUNDLE_ROW, _MOST_BUNDLE_ROWS)
    items_that_fit = int(np.log(most_rows) / np.log(n_codes))
    bundle_size = min(max(items_that_fit, 1), n_items)

    places = []
    members = []
    n_combinations = 0
    for first_item in range(0, n_items, bundle_size):
        bundle = answers[:, first_item : first_item + bundle_size].astype(np.int64)
        positions = np.arange(bundle.shape[1])
        keys = (bundle + 1) @ (width + 1) ** positions  # the answers as digits of one number
        _, examples, combinations = np.unique(keys, return_index=True, return_inverse=True)
        places.append(combinations + n_combinations)
        n_combinations += len(examples)
        rows = np.where(bundle < 0, no_answer_row, bundle + width * (first_item + positions))
        padding = ((0, 0), (0, bundle_size - len(positions)))  # the last bundle may be short
        members.append(np.pad(rows[examples], padding, constant_values=no_answer_row))
    by_pattern = np.array(np.transpose(places), np.uint16, order="C")
    return by_pattern, np.vstack(members).astype(np.uint16)
