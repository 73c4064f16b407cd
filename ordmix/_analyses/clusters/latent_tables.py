"""The latent mixture in a summary: its thresholds, means, spreads and correlations."""

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.tables import answer_moments, estimates
from ordmix._analyses.common.labels import captioned, cluster_titles, nested_index
from ordmix._fitting.inference.fit import Fit
from ordmix._report.render import Table, number

_MOST_ITEMS, _ITEMS_SHOWN, _ITEMS_PAIRED = 12, 8, 5


def with_errors(table: pd.DataFrame) -> list[str]:
    return [
        number(estimate) + ("" if np.isnan(se) else f" ({number(se)})")
        for estimate, se in zip(table["estimate"], table["se"], strict=True)
    ]


def _by_cluster(fit: Fit, table: pd.DataFrame, alike: bool) -> pd.DataFrame:
    """A column for each cluster, or one if they are ``alike``."""
    cells = np.reshape(with_errors(table), (fit.shape.n_clusters, -1)).T
    index = table.index[: len(cells)].droplevel("cluster")
    if alike or fit.shape.n_clusters == 1:
        return pd.DataFrame(cells[:, 0], index, ["all"])
    return pd.DataFrame(cells, index, cluster_titles(fit))


def _leading(fit: Fit) -> list[int]:
    """The latent items, those that separate the clusters most first."""
    separations = answer_moments(fit)[1][: len(fit.shape.sizes)]
    return np.argsort(-separations.round(9), kind="stable").tolist()


def _shortened(fit: Fit, what: str, title: str, cells: pd.DataFrame, whole: pd.DataFrame) -> Table:
    if len(fit.shape.sizes) > _MOST_ITEMS:
        shown = {fit.survey.codebook.names[i] for i in _leading(fit)[:_ITEMS_SHOWN]}
        cells = cells[[name in shown for name in cells.index.get_level_values("item")]]
        title += f': of {_ITEMS_SHOWN} items; estimates("{what}") has all'
    return Table.of(title, captioned(cells, fit), source=whole)


def _correlations(fit: Fit, alpha: float) -> Table:
    shape, title = fit.shape, "Latent correlations within the clusters"
    if shape.n_clusters == 1:
        table = estimates(fit, "latent_correlations", alpha).droplevel("cluster")
        title = f"Polychoric correlations, with {100 * (1 - alpha):g}% intervals"
        return Table.of(title, captioned(table, fit))
    if len(shape.sizes) <= _MOST_ITEMS:
        table = estimates(fit, "latent_correlations")
        cells = captioned(_by_cluster(fit, table, shape.equal), fit)
        return Table.of(f"{title} (standard errors)", cells, source=table)
    items, names = sorted(_leading(fit)[:_ITEMS_PAIRED]), fit.survey.codebook.names
    first, second = np.take(items, np.triu_indices(len(items), 1))
    spreads = fit.mixture.spreads()
    values = fit.mixture.covariances[:, first, second] / (spreads[:, first] * spreads[:, second])
    pairs = [(names[i], names[j]) for i, j in zip(first, second, strict=True)]
    columns = ["all"] if shape.equal else cluster_titles(fit)
    cells = pd.DataFrame(values[: len(columns)].T, nested_index(pairs, ["item1", "item2"]), columns)
    title += f': of {len(items)} items; estimates("latent_correlations") has all'
    return Table.of(title, captioned(cells, fit))


def latent_tables(fit: Fit, alpha: float) -> list[Table]:
    """Those of a long questionnaire are shortened."""
    shape, tables = fit.shape, []
    if shape.n_ordinal:
        whole = estimates(fit, "thresholds")
        cells = pd.DataFrame(
            {"estimate": with_errors(whole.assign(se=whole["se"].where(whole["se"] > 0)))},
            whole.index,
        )
        title = "Thresholds, the first two fixed (standard errors)"
        tables.append(_shortened(fit, "thresholds", title, cells, whole))
    one_spread = shape.equal and not shape.own_variances
    for what, noun, alike in (
        ("means", "means", False),
        ("spreads", "standard deviations", one_spread),
    ):
        if len(whole := estimates(fit, what)):
            title, cells = f"Latent {noun} (standard errors)", _by_cluster(fit, whole, alike)
            tables.append(_shortened(fit, what, title, cells, whole))
    related = not shape.diagonal if shape.n_clusters > 1 else shape.n_factors is None
    if related and len(shape.sizes) > 1:
        tables.append(_correlations(fit, alpha))
    # A long questionnaire's leading items may all be measurements, which have no thresholds.
    return [table for table in tables if len(table) > 1]
