"""The shapes that a report's drawings are made of. Each can be written as SVG, or painted.

The page takes SVG, which costs no time and has the browser's fonts. Word takes a picture, which
matplotlib paints. Lengths are in pixels, and y runs downwards.
"""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING, NamedTuple

from ordmix._report.canvas import new_figure
from ordmix._report.render import TextTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

GREY = "#8a8f98"
_PIXELS_PER_INCH = 96
_POINTS_PER_PIXEL = 72 / _PIXELS_PER_INCH
_PAINTED_FONT_PIXELS = 11  # matplotlib's font is wider than a browser's, which has 12
_BAND_OPACITY = 0.3
_ALIGNMENTS = {"start": "left", "middle": "center", "end": "right"}


class Text(NamedTuple):
    x: float
    y: float  # of its baseline
    text: str
    anchor: str = "start"
    bold: bool = False

    def svg(self) -> str:
        place = f'x="{self.x:.0f}" y="{self.y:.0f}" text-anchor="{self.anchor}"'
        weight = ' font-weight="700"' if self.bold else ""
        return f"<text {place}{weight}>{escape(self.text)}</text>"

    def paint(self, ax: Axes) -> None:
        ax.text(
            self.x,
            self.y,
            self.text,
            ha=_ALIGNMENTS[self.anchor],
            size=_PAINTED_FONT_PIXELS * _POINTS_PER_PIXEL,
            weight="bold" if self.bold else "normal",
            parse_math=False,
        )


class Box(NamedTuple):
    x: float
    y: float
    width: float
    height: float
    fill: str

    def svg(self) -> str:
        size = f'width="{self.width:.1f}" height="{self.height:.1f}"'
        return f'<rect x="{self.x:.1f}" y="{self.y:.1f}" {size} fill="{self.fill}"/>'

    def paint(self, ax: Axes) -> None:
        from matplotlib.patches import Rectangle

        ax.add_artist(Rectangle((self.x, self.y), self.width, self.height, fc=self.fill, lw=0))


class Band(NamedTuple):
    """An S-shaped stroke, which is level at both ends."""

    left: float
    start: float  # y at the left
    right: float
    end: float
    thickness: float

    def _points(self) -> list[tuple[float, float]]:
        """Return those of a cubic Bezier curve."""
        middle = (self.left + self.right) / 2
        start, end = round(self.start, 1), round(self.end, 1)
        return [(self.left, start), (middle, start), (middle, end), (self.right, end)]

    def svg(self) -> str:
        first, *others = (f"{x:g} {y:g}" for x, y in self._points())
        curve = f"M{first}C{' '.join(others)}"
        return f'<path class="band" d="{curve}" stroke-width="{self.thickness:.1f}"/>'

    def paint(self, ax: Axes) -> None:
        from matplotlib.patches import PathPatch
        from matplotlib.path import Path

        curve = Path(self._points(), [Path.MOVETO, *[Path.CURVE4] * 3])
        width = self.thickness * _POINTS_PER_PIXEL
        ax.add_artist(PathPatch(curve, fc="none", ec=GREY, alpha=_BAND_OPACITY, lw=width))


class Polygon(NamedTuple):
    corners: Sequence[tuple[float, float]]
    fill: str

    def svg(self) -> str:
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in self.corners)
        return f'<polygon points="{points}" fill="{self.fill}"/>'

    def paint(self, ax: Axes) -> None:
        ax.fill(*zip(*self.corners, strict=True), fc=self.fill, lw=0)


Shape = Text | Box | Band | Polygon


class Drawing(NamedTuple):
    shapes: Sequence[Shape]  # the later lie on top
    width: float
    height: float
    caption: str
    table: TextTable | None = None  # if it only shades a table, which Word then shows as one

    @property
    def svg(self) -> str:
        size = f'viewBox="0 0 {self.width:.0f} {self.height:.0f}"'
        style = f'style="max-width:{self.width:.0f}px"'
        opening = f'<svg class="drawing" {size} {style} role="img" '
        opening += f'aria-label="{escape(self.caption)}">'
        return "\n".join([opening, *(shape.svg() for shape in self.shapes), "</svg>"])

    def draw(self) -> Figure:
        figure = new_figure(self.width / _PIXELS_PER_INCH, self.height / _PIXELS_PER_INCH)
        figure.set_layout_engine("none")
        ax = figure.add_axes((0, 0, 1, 1))
        for shape in self.shapes:
            shape.paint(ax)
        ax.set(xlim=(0, self.width), ylim=(self.height, 0))
        ax.set_axis_off()
        return figure
