"""Example data, and the mixtures of the paper's simulation study.

Sources and licences are in the README beside the data files.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ordmix._api.latent import LatentMixture
from ordmix._options import check_choice

__all__ = ["SCENARIOS", "load_biopsy", "load_gss", "load_penguins", "scenario"]

# Cluster 1's means and variance on the two strong items, and cluster 2's variance and covariance.
_STRONG_ITEMS = {
    "noise-separated": ((-2.0, 4.0), 0.8, 1.0, 0.6),
    "noise-overlapping": ((-0.5, 3.5), 1.5, 3.3, 1.95),
    "noise-overlapping-omega": ((-0.5, 3.5), 1.5, 2.3, 1.3),
    "weak-separated": ((-2.0, 4.0), 0.8, 1.25, 0.75),
    "weak-overlapping": ((-0.5, 3.5), 1.5, 2.2, 1.3),
}
SCENARIOS = tuple(_STRONG_ITEMS)


def _read(name: str, dtype: dict[str, type]) -> pd.DataFrame:
    package = Path(__file__).parent
    in_wheel = package / "_datasets" / name
    return pd.read_csv(
        in_wheel if in_wheel.exists() else package.parent / "datasets" / name, dtype=dtype
    )


def load_gss(as_printed: bool = False) -> pd.DataFrame:
    """Schooling, siblings and happiness of 1,517 people in the 1977 General Social Survey.

    Parameters
    ----------
    as_printed : bool
        Give the table as the paper has it, with the happiness labels reversed and five counts that
        bring the total to 1,524.

    Returns
    -------
    DataFrame
        A row for each cell, with its ``count``.

    Examples
    --------
    >>> import ordmix
    >>> int(ordmix.datasets.load_gss()["count"].sum())
    1517
    """
    table = _read("gss1977.csv", {"schooling": str})
    if as_printed:
        misprinted = (table["schooling"] == "17+") & (table["happiness"] == "not too happy")
        table.loc[misprinted, "count"] = [1, 2, 9, 0, 1]
        table["count"] = table["count"].to_numpy().reshape(-1, 3)[:, ::-1].ravel()
    for item in ("schooling", "siblings", "happiness"):
        table[item] = pd.Categorical(table[item], table[item].unique(), ordered=True)
    return table


def load_biopsy() -> pd.DataFrame:
    """Nine ratings from 1 to 10 of 699 breast tumour samples, with the ``diagnosis``.

    Sixteen ratings of ``bare_nuclei`` are missing. The data are William H. Wolberg's, of the
    University of Wisconsin Hospitals, from the UCI Machine Learning Repository (CC BY 4.0).

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> import ordmix
    >>> ordmix.datasets.load_biopsy().shape
    (699, 10)
    """
    return _read("biopsy.csv", {}).astype({"diagnosis": "category"})


def load_penguins() -> pd.DataFrame:
    """333 penguins by flipper length, bill depth, sex and year, with their ``species``.

    The lengths are in millimetres. The data are Kristen Gorman's and the Palmer Station's, from
    the R package palmerpenguins (CC0).

    Returns
    -------
    DataFrame
        A row for each cell that is not empty, with its ``count``.

    Examples
    --------
    >>> import ordmix
    >>> int(ordmix.datasets.load_penguins()["count"].sum())
    333
    """
    table = _read("penguins.csv", {})
    ranges = {
        "flipper": ["<190", "190-199", "200-209", "210-219", "220+"],
        "bill_depth": ["<15", "15-15.9", "16-16.9", "17-17.9", "18-18.9", "19+"],
    }
    return table.astype({item: pd.CategoricalDtype(ranges[item], ordered=True) for item in ranges})


def scenario(name: str) -> LatentMixture:
    """One of the paper's two-cluster mixtures of five items with five categories.

    Parameters
    ----------
    name : {"noise-separated", "noise-overlapping", "weak-separated", "weak-overlapping"}
        Items 3 to 5 are pure noise in the first two, and differ slightly in the others. The paper
        prints two covariances for cluster 2 of "noise-overlapping"; that name takes its Sigma, and
        "noise-overlapping-omega" its Omega.

    Returns
    -------
    LatentMixture

    Examples
    --------
    >>> import ordmix
    >>> ordmix.datasets.scenario("noise-separated").shares.tolist()
    [0.3, 0.7]
    """
    if isinstance(name, str):
        name = "-".join(word for word in re.split(r"[^a-z]+", name.lower()) if word != "items")
    check_choice("name", name, SCENARIOS)
    mean, first_variance, variance, covariance = _STRONG_ITEMS[name]
    weak = name.startswith("weak")
    means = np.array([[*mean, 0, -0.5 * weak, 0], [2.5, 0.5, 0.5 * weak, 0, 0.5 * weak]])
    strong = [[variance, covariance], [covariance, 2.2 if name.endswith("omega") else variance]]
    covariances = [
        np.diag([first_variance] * 2 + [1.5] * 3),
        block_diag(strong, (1.0 if weak else 1.5) * np.eye(3)),
    ]
    return LatentMixture([0.3, 0.7], means, covariances, [[0, 1, 2, 3]] * 5)
