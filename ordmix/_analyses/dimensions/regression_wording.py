"""The tables of a model's regressions, as a paper prints them."""

from ordmix._analyses.clusters.tables import estimates
from ordmix._fitting.inference.fit import Fit
from ordmix._report.render import TEST_DIGITS, TextTable


def regression_tables(fit: Fit, alpha: float) -> list[TextTable]:
    """Return any loadings on scales of scales, regressions, indirect effects and R-squared."""
    pattern = fit.shape.parameter_table
    level = f"with {100 * (1 - alpha):g}% intervals"
    parts = {}
    if pattern and "regressions" in fit.tables:
        table = estimates(fit, "regressions", alpha)
        of_paths = table.iloc[: len(pattern.paths)]
        is_loading = [path.is_loading for path in pattern.paths]
        loadings = of_paths.loc[is_loading].swaplevel().rename_axis(["scale", "lower scale"])
        parts["Loadings on the scales of scales"] = loadings
        parts["Regressions"] = of_paths.loc[[not flag for flag in is_loading]]
        defined = table.iloc[len(pattern.paths) :].rename_axis(["parameter", "definition"])
        parts["Defined parameters"] = defined
    titles = {"indirect_effects": "Direct, indirect and total effects", "r_squared": "R-squared"}
    for what, title in titles.items():
        if what in fit.tables:
            parts[title] = estimates(fit, what, alpha)
    return [
        TextTable.of(f"{title}, {level}", table, TEST_DIGITS)
        for title, table in parts.items()
        if len(table)
    ]
