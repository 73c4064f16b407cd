"""What all the plots share: figures, colours, labels and the heat map.

matplotlib is imported when a figure is made, since it takes longer than a small fit.
"""

from __future__ import annotations

import io
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np

from ordmix._arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette. Past seven clusters the markers tell them apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
_MARKERS = "os^Dv"
_MOST_PRINTED_CELLS = 250

_detached: ContextVar[bool] = ContextVar("detached", default=False)


@contextmanager
def off_screen() -> Iterator[None]:
    """Figures made here stay out of pyplot, so a report opens no window."""
    token = _detached.set(True)
    try:
        yield
    finally:
        _detached.reset(token)


def new_figure(width: float, height: float) -> Figure:
    if _detached.get():
        from matplotlib.figure import Figure

        return Figure((width, height), layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def panel(ax: Axes | None, width: float, height: float) -> tuple[Figure, Axes]:
    ax = new_figure(width, height).subplots() if ax is None else ax
    figure: Any = ax.figure
    return figure.figure, ax  # the whole figure, when ``ax`` is in a subfigure


def as_png(figure: Figure, dpi: int = 110) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=dpi, metadata={"Software": None})
    return image.getvalue()


def style(cluster: int) -> dict[str, Any]:
    return {"color": COLOURS[cluster % len(COLOURS)], "marker": _MARKERS[cluster % len(_MARKERS)]}


def label(value: Any, width: int = 36, lines: int = 2) -> str:
    """Wrapped, never read as mathematics, and cut in the middle: endings often differ most."""
    text = " ".join(str(value).split())
    most = width * lines - 6 * (lines - 1)
    if len(text) > most:
        text = f"{text[: most // 2 - 1]}\u2026{text[-(most // 2) :]}"
    if text.startswith("_"):  # matplotlib leaves such a name out of a legend
        text = f" {text}"
    return (textwrap.fill(text, width) if lines > 1 else text).replace("$", r"\$")


def label_inches(labels: Iterable[str]) -> float:
    return 0.075 * max((len(line) for text in labels for line in text.split("\n")), default=0)


def legend_above(figure: Figure, ax: Axes) -> None:
    """In as many columns as its names leave room for."""
    handles, names = ax.get_legend_handles_labels()
    n_columns = max(int(figure.get_figwidth() / (1.15 * label_inches(names) + 0.7)), 1)
    figure.legend(handles, names, loc="outside upper center", ncols=n_columns, frameon=False)


def set_columns(ax: Axes, labels: list[str], inches_each: float) -> None:
    """Upright where they fit, and slanted where they do not."""
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(
        range(len(labels)),
        labels,
        fontsize=9,
        **(slant if label_inches(labels) > inches_each else {}),
    )


def heat_map(
    ax: Axes,
    values: Floats,
    colours: str,
    limits: tuple[float, float],
    caption: str,
    text: Callable[[int, int], str],
) -> None:
    """NaN cells stay blank. ``text`` is printed in each of the others, when there is room."""
    image = ax.imshow(values, colours, vmin=limits[0], vmax=limits[1], aspect="auto")
    ax.figure.colorbar(image, ax=ax, label=caption, aspect=30)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    if values.size <= _MOST_PRINTED_CELLS:
        for row, column in np.argwhere(np.isfinite(values)):
            brightness = np.dot(image.cmap(image.norm(values[row, column]))[:3], (0.3, 0.59, 0.11))
            colour = "black" if brightness > 0.5 else "white"
            ax.text(
                column, row, text(row, column), ha="center", va="center", color=colour, fontsize=9
            )
