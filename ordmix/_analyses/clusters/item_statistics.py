"""Each item's answers in the whole sample, as the first table of a paper has them."""

import numpy as np
import pandas as pd

from ordmix._analyses.common.labels import captioned, item_index
from ordmix._arrays import Floats
from ordmix._fitting.inference.fit import Fit
from ordmix._report.render import TextTable


def _moments(values: Floats, weights: Floats, n: float) -> list[float]:
    """Return the mean, standard deviation, skew and excess kurtosis of n weighted answers.

    From the central moments m, the last three are corrected for the sample's size as in SPSS and
    SAS (Joanes and Gill 1998):

        sd^2 = m2 n / (n - 1)
        G1 = m3 / m2^1.5 sqrt(n (n - 1)) / (n - 2)
        G2 = ((n + 1) (m4 / m2^2 - 3) + 6) (n - 1) / ((n - 2) (n - 3))
    """
    mean = float(np.average(values, weights=weights))
    m2, m3, m4 = (np.average((values - mean) ** k, weights=weights) for k in (2, 3, 4))
    if n <= 3 or m2 <= 0:
        return [mean, np.nan, np.nan, np.nan]
    skew = m3 / m2**1.5 * np.sqrt(n * (n - 1)) / (n - 2)
    kurtosis = ((n + 1) * (m4 / m2**2 - 3) + 6) * (n - 1) / ((n - 2) * (n - 3))
    return [mean, np.sqrt(m2 * n / (n - 1)), skew, kurtosis]


def item_statistics(fit: Fit) -> pd.DataFrame:
    """Return a row for each item. A nominal one has only its count and its share of gaps."""
    rows = fit.survey.rows("item_statistics")
    codebook = fit.survey.codebook
    frequencies = rows.design.frequencies
    weights = rows.design.row_weights()
    lines = {}
    for i, item in enumerate(codebook.items):
        codes = rows.patterns.codes[rows.places, i]
        answered = (codes >= 0) & (weights > 0)
        n = frequencies[answered].sum()
        moments = [np.nan] * 4
        if item.kind == "continuous":
            values = rows.patterns.values[rows.places, i - fit.shape.n_ordinal]
            moments = _moments(values[answered], weights[answered], n)
        elif item.kind == "ordinal":
            moments = _moments(item.scale_points[codes[answered]], weights[answered], n)
        lines[item.name] = [n, 1 - n / frequencies[weights > 0].sum(), *moments]
    place = {name: k for k, name in enumerate(codebook.given_names)}
    items = sorted(codebook.responses, key=lambda item: place[item.name])
    columns = ["n", "missing", "mean", "sd", "skew", "kurtosis"]
    return pd.DataFrame([lines[item.name] for item in items], item_index(items), columns)


def item_statistics_table(fit: Fit) -> TextTable:
    table = item_statistics(fit)
    shown = captioned(table.assign(missing=table["missing"].map("{:.1%}".format)), fit)
    digits = dict.fromkeys(table.columns, 2) | {"n": 0}
    return TextTable.of("Item statistics", shown, digits, source=table)
