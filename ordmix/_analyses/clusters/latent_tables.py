"""A summary's tables of the latent mixture: its thresholds, means, spreads and correlations.

Each ordinal or continuous item has a *latent* value, which is normal within a cluster. A table's
*cells* are text, "estimate (standard error)", and its *source* has the numbers for a workbook.
"""

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.policies import DESCRIPTIONS
from ordmix._analyses.clusters.tables import answer_moments, estimates
from ordmix._analyses.common.labels import captioned, cluster_titles, nested_index
from ordmix._fitting.inference.fit import Fit
from ordmix._report.render import TextTable, number


def with_errors(table: pd.DataFrame) -> list[str]:
    """Return each row as "estimate (se)", or as the estimate alone where it has no error."""
    return [
        number(estimate) + ("" if np.isnan(se) else f" ({number(se)})")
        for estimate, se in zip(table["estimate"], table["se"], strict=True)
    ]


def _by_cluster(fit: Fit, table: pd.DataFrame, alike: bool) -> pd.DataFrame:
    """Return the cells with a column for each cluster, or one if the clusters are ``alike``."""
    cells = np.reshape(with_errors(table), (fit.shape.n_clusters, -1)).T
    index = table.index[: len(cells)].droplevel("cluster")
    if alike or fit.shape.n_clusters == 1:
        return pd.DataFrame(cells[:, 0], index, ["all"])
    return pd.DataFrame(cells, index, cluster_titles(fit))


def _is_long(fit: Fit) -> bool:
    return len(fit.shape.sizes) > DESCRIPTIONS.most_tabled_items


def _leading_items(fit: Fit, n_items: int) -> list[int]:
    """Return the latent items that separate the clusters most, the best first."""
    separations = answer_moments(fit).separations[: len(fit.shape.sizes)]
    return np.argsort(-separations.round(9), kind="stable").tolist()[:n_items]


def _shortened(
    fit: Fit, what: str, title: str, cells: pd.DataFrame, source: pd.DataFrame
) -> TextTable:
    """Return the cells as a table; for a long questionnaire, those of its leading items."""
    if _is_long(fit):
        n_shown = DESCRIPTIONS.n_items_shown
        shown = {fit.survey.codebook.names[i] for i in _leading_items(fit, n_shown)}
        cells = cells[[name in shown for name in cells.index.get_level_values("item")]]
        title += f': of {n_shown} items; estimates("{what}") has all'
    return TextTable.of(title, captioned(cells, fit), source=source)


def _threshold_table(fit: Fit) -> TextTable:
    source = estimates(fit, "thresholds")
    errors = source["se"].where(source["se"] > 0)  # a fixed threshold is shown without one
    cells = pd.DataFrame({"estimate": with_errors(source.assign(se=errors))}, source.index)
    title = "Thresholds, the first two fixed (standard errors)"
    return _shortened(fit, "thresholds", title, cells, source)


def _leading_correlations(fit: Fit, items: list[int]) -> pd.DataFrame:
    """Return the latent correlations of each pair of these items, by cluster if they differ."""
    names = fit.survey.codebook.names
    first, second = np.take(items, np.triu_indices(len(items), 1))
    spreads = fit.mixture.spreads()
    values = fit.mixture.covariances[:, first, second] / (spreads[:, first] * spreads[:, second])
    pairs = [(names[i], names[j]) for i, j in zip(first, second, strict=True)]
    columns = ["all"] if fit.shape.equal else cluster_titles(fit)
    return pd.DataFrame(values[: len(columns)].T, nested_index(pairs, ["item1", "item2"]), columns)


def _correlation_table(fit: Fit, alpha: float) -> TextTable:
    """Return the latent correlations. A long questionnaire has a few, without their errors."""
    if fit.shape.n_clusters == 1:
        table = estimates(fit, "latent_correlations", alpha).droplevel("cluster")
        title = f"Polychoric correlations, with {100 * (1 - alpha):g}% intervals"
        return TextTable.of(title, captioned(table, fit))
    title = "Latent correlations within the clusters"
    if _is_long(fit):
        items = sorted(_leading_items(fit, DESCRIPTIONS.n_items_paired))
        title += f': of {len(items)} items; estimates("latent_correlations") has all'
        return TextTable.of(title, captioned(_leading_correlations(fit, items), fit))
    source = estimates(fit, "latent_correlations")
    cells = captioned(_by_cluster(fit, source, fit.shape.equal), fit)
    return TextTable.of(f"{title} (standard errors)", cells, source=source)


def latent_tables(fit: Fit, alpha: float) -> list[TextTable]:
    """Return the tables of thresholds, means, spreads and correlations that this model has."""
    shape = fit.shape
    tables = []
    if shape.n_ordinal:
        tables.append(_threshold_table(fit))
    spreads_are_alike = shape.equal and not shape.own_variances
    for what, noun, alike in (
        ("means", "means", False),
        ("spreads", "standard deviations", spreads_are_alike),
    ):
        source = estimates(fit, what)
        if len(source):
            title = f"Latent {noun} (standard errors)"
            tables.append(_shortened(fit, what, title, _by_cluster(fit, source, alike), source))
    # With one cluster and factors, the loadings already say how the items are related.
    shows_correlations = not shape.diagonal if shape.n_clusters > 1 else shape.n_factors is None
    if shows_correlations and len(shape.sizes) > 1:
        tables.append(_correlation_table(fit, alpha))
    # A table may be left with only its header: the leading items may all lack thresholds.
    return [table for table in tables if len(table) > 1]
