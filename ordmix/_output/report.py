"""One self-contained HTML file for a fit or a selection."""

import base64
import html
import warnings
from collections.abc import Callable
from os import PathLike

from matplotlib.figure import Figure

from ordmix._files.writing import atomic_text, check_writable
from ordmix._model.residuals import reference_note
from ordmix._model.results import OrdinalMixtureResults
from ordmix._model.selection import Selection
from ordmix._output.canvas import as_png, off_screen
from ordmix._output.methods import fit_methods, selection_methods
from ordmix._output.render import Table

_WORST_PAIRS = 10
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }}
h2 {{ margin-top: 2.2rem; border-bottom: 1px solid #ccc; }}
section {{ overflow-x: auto; }}
table {{ border-collapse: collapse; margin: 1.4rem 0; min-width: 28rem;
  border-block: 2px solid #444; font-variant-numeric: tabular-nums; }}
caption {{ text-align: left; font-weight: 600; padding-bottom: .3rem; }}
th, td {{ padding: .12rem .7rem; }}
th {{ border-bottom: 1px solid #444; }}
figure {{ margin: 1.6rem 0; break-inside: avoid; }}
figcaption {{ color: #555; }}
img {{ max-width: 100%; }}
.notes {{ background: #fff6e0; border-left: 4px solid #e69f00; padding: .5rem 1rem; }}
</style>
</head>
<body>
<h1>{title}</h1>
{sections}
</body>
</html>
"""


def _figure(draw: Callable[[], Figure], caption: str) -> str:
    with off_screen(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables have the text in full
        image = base64.b64encode(as_png(draw())).decode("ascii")
    return (
        f'<figure><img alt="{caption}" '
        f'src="data:image/png;base64,{image}"><figcaption>{caption}</figcaption></figure>'
    )


def _paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"


def _fit_sections(results: OrdinalMixtureResults) -> dict[str, list[str]]:
    figures = [_figure(results.plot_profiles, "The probability of each answer, by cluster.")]
    if results.n_clusters > 1:
        figures.append(
            _figure(
                results.plot_loadings,
                "How each item relates to the dimensions that separate the clusters.",
            )
        )
        if results._fit.survey.kept_rows is None:
            figures.append(
                _paragraph(
                    "The plot of respondents needs their rows, which were not saved with this "
                    "model."
                )
            )
        else:
            figures.append(_figure(results.plot_scores, "Respondents in the discriminative space."))
        figures.append(
            _figure(results.plot_posterior, "The posterior given the most relevant items alone.")
        )
    pairs = Table.of(
        "The pairs of items that fit worst",
        results.residuals().head(_WORST_PAIRS),
        {"n": 0, "g2": 1, "x2": 1},
    )
    misfit = _figure(
        results.plot_residuals, "Values well above 1 mark pairs that the model fits badly."
    )
    return {
        "Results": [results.summary().as_html()],
        "Figures": figures,
        "Goodness of fit": [pairs.as_html(), _paragraph(reference_note(results._fit)), misfit],
    }


def _write(path: str | PathLike[str], title: str, sections: dict[str, list[str]]) -> None:
    body = "\n".join(
        f"<h2>{name}</h2>\n<section>\n{''.join(parts)}\n</section>"
        for name, parts in sections.items()
    )
    with atomic_text(path) as file:
        file.write(_PAGE.format(title=title, sections=body))


def write_fit_report(results: OrdinalMixtureResults, path: str | PathLike[str]) -> None:
    check_writable(path)
    _write(
        path,
        "Ordinal mixture model",
        _fit_sections(results) | {"Methods": [_paragraph(fit_methods(results))]},
    )


def write_selection_report(selection: Selection, path: str | PathLike[str]) -> None:
    check_writable(path)
    comparison = [
        selection.summary().as_html(),
        _figure(selection.plot, "The criterion of each model."),
    ]
    sections = {
        "Selection": comparison,
        **_fit_sections(selection.best),
        "Methods": [_paragraph(selection_methods(selection))],
    }
    _write(path, "Ordinal mixture models compared", sections)
