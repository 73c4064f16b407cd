"""Searching a grid of models, in which neighbours give each other starts."""

from collections.abc import Sequence
from functools import partial

from ordmix._data.survey.patterns import PairTables, Patterns
from ordmix._fitting.estimation.problems import pose
from ordmix._fitting.estimation.search import refine, search, search_seconds
from ordmix._fitting.estimation.settings import Optimum, Settings
from ordmix._fitting.estimation.starts import SAMPLE_SIZE, split_cluster
from ordmix._model.parameters.shape import Shape
from ordmix._parallel import Workers, run_tasks


def search_grid(
    patterns: Patterns,
    tables: PairTables,
    shapes: Sequence[Shape],
    settings: Settings,
    workers: Workers,
) -> list[Optimum]:
    """An optimum for each shape; they come sorted by factors, then clusters, then dimensions.

    The last pass runs upwards, so that the objective never falls as dimensions are added.
    """
    # The pairwise search needs the patterns only for its starts, and those use a sample.
    needed = patterns.observed() if settings.full else patterns.observed().thinned(SAMPLE_SIZE)
    quiet = workers._replace(progress=False)
    alone = partial(search, needed, tables, settings=settings, workers=quiet)
    seconds = search_seconds(needed, shapes[-1], settings)
    optima = run_tasks(alone, shapes, len(shapes), workers, "models", seconds)
    places = {(*shape[:2], shape.n_factors): k for k, shape in enumerate(shapes)}

    def improve(k: int, step: int) -> None:
        shape, other = shapes[k], k - step
        same_size = 0 <= other < len(shapes) and (
            shapes[other].n_clusters,
            shapes[other].n_factors,
        ) == (shape.n_clusters, shape.n_factors)
        neighbours = [optima[other].mixture] if same_size else []
        fewer = places.get((shape.n_clusters - 1, shape.n_dims, shape.n_factors))
        if step > 0 and fewer is not None:
            neighbours += [
                split_cluster(optima[fewer].mixture, g) for g in range(shape.n_clusters - 1)
            ]
        if neighbours:
            problem = pose(needed, shape, settings, workers.n_jobs, tables)
            optima[k] = refine(problem, optima[k], neighbours, tables.nobs, workers)

    for k in reversed(range(len(shapes))):
        improve(k, -1)
    for k in range(len(shapes)):
        improve(k, 1)
    return optima
