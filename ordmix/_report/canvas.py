"""What all the plots share: figures, colours, labels and the heat map.

matplotlib is imported when a figure is made, since it takes longer than a small fit. Sizes are in
inches.
"""

from __future__ import annotations

import io
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any
from unicodedata import bidirectional

import numpy as np

from ordmix._arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette. Past seven clusters the markers tell them apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
_MARKERS = "os^Dv"
_MOST_PRINTED_CELLS = 250  # a larger heat map has no room for numbers
_LETTER_INCHES = 0.075  # the width of a letter of a label, roughly
_LUMA = (0.3, 0.59, 0.11)  # how bright red, green and blue look

_detached: ContextVar[bool] = ContextVar("detached", default=False)


@contextmanager
def off_screen() -> Iterator[None]:
    """Keep the figures that are made here out of pyplot, so that a report opens no window."""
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
    """Return the user's axes with their figure, or else new ones of this size."""
    ax = new_figure(width, height).subplots() if ax is None else ax
    figure: Any = ax.figure
    return figure.figure, ax  # the whole figure, when ``ax`` is in a subfigure


def as_png(figure: Figure, dpi: int = 110) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=dpi, metadata={"Software": None})
    return image.getvalue()


def style(cluster: int) -> dict[str, Any]:
    """Return the colour and the marker that a cluster has in every plot."""
    return {"color": COLOURS[cluster % len(COLOURS)], "marker": _MARKERS[cluster % len(_MARKERS)]}


def label(value: Any, width: int = 36, lines: int = 2) -> str:
    """Return a user's text whole as a label, never to be read as mathematics.

    It is wrapped to ``width`` letters, or more widely if it would take over so many ``lines``.
    """
    text = " ".join(str(value).split())
    wrapped = textwrap.wrap(text, width, break_on_hyphens=False)
    while len(wrapped) > max(lines, 2):  # even the tightest place has room for a second line
        width += 4
        wrapped = textwrap.wrap(text, width, break_on_hyphens=False)
    text = "\n".join(wrapped)
    if text.startswith("_"):  # matplotlib leaves such a name out of a legend
        text = f" {text}"
    return text.replace("$", r"\$")


def can_draw(text: str) -> bool:
    """Return whether matplotlib's font has all these letters, and they run from left to right."""
    from matplotlib.font_manager import FontProperties, findfont, get_font

    font = get_font(findfont(FontProperties()))
    return all(font.get_char_index(ord(x)) and bidirectional(x) not in ("R", "AL") for x in text)


def label_inches(labels: Iterable[str]) -> float:
    """Return roughly the width of the longest line among the labels."""
    lengths = (len(line) for text in labels for line in text.split("\n"))
    return _LETTER_INCHES * max(lengths, default=0)


def legend_above(figure: Figure, ax: Axes) -> None:
    """Put the legend of ``ax`` above the figure, in as many columns as there is room for."""
    handles, names = ax.get_legend_handles_labels()
    column_inches = 1.15 * label_inches(names) + 0.7
    n_columns = max(int(figure.get_figwidth() / column_inches), 1)
    figure.legend(handles, names, loc="outside upper center", ncols=n_columns, frameon=False)


def set_columns(ax: Axes, labels: list[str], inches_each: float) -> None:
    """Label the columns of a plot: upright where the labels fit, and slanted where they do not."""
    slant: dict[str, Any] = {}
    if label_inches(labels) > inches_each:
        slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(len(labels)), labels, fontsize=9, **slant)


def heat_map(
    ax: Axes,
    values: Floats,
    colours: str,
    limits: tuple[float, float],
    caption: str,
    text: Callable[[int, int], str],
) -> None:
    """Draw a matrix in the colour map ``colours``, with a colour bar that has the ``caption``.

    NaN cells stay blank. If there is room, each of the others shows ``text(row, column)``, in
    black or white, whichever stands out.
    """
    lowest, highest = limits
    image = ax.imshow(values, colours, vmin=lowest, vmax=highest, aspect="auto")
    ax.figure.colorbar(image, ax=ax, label=caption, aspect=30)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    if values.size > _MOST_PRINTED_CELLS:
        return
    for row, column in np.argwhere(np.isfinite(values)):
        background = image.cmap(image.norm(values[row, column]))[:3]
        ink = "black" if np.dot(background, _LUMA) > 0.5 else "white"
        ax.text(column, row, text(row, column), ha="center", va="center", color=ink, fontsize=9)
