"""Searching a grid of models. Each gets the search that it would get alone."""

from collections.abc import Sequence
from functools import partial

from ordmix._data.survey.patterns import PairTables, Patterns
from ordmix._fitting.estimation.search import search, search_seconds
from ordmix._fitting.estimation.settings import Optimum, Settings
from ordmix._fitting.estimation.starts import SAMPLE_SIZE
from ordmix._model.parameters.shape import Shape
from ordmix._parallel import Workers, run_tasks


def search_grid(
    patterns: Patterns,
    tables: PairTables,
    shapes: Sequence[Shape],
    settings: Settings,
    workers: Workers,
) -> list[Optimum]:
    """Return an optimum for each model's shape, which does not depend on the other shapes.

    ``patterns`` are the distinct rows of answers, and ``tables`` their two-way tables. The workers
    share the models out, if the last one is slow enough to make that worth while.
    """
    patterns = patterns.observed()
    if not settings.full:
        # The pairwise search needs the patterns only for its starts, and those use a sample.
        patterns = patterns.thinned(SAMPLE_SIZE)
    quiet = workers._replace(progress=False)
    search_one = partial(search, patterns, tables, settings=settings, workers=quiet)
    seconds = search_seconds(patterns, shapes[-1], settings)
    return run_tasks(search_one, shapes, len(shapes), workers, "models", seconds)
