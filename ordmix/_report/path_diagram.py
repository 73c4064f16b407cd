"""A path diagram that stays legible with many items, since they stand in one column.

Each item has a row on the left, beside the scale that it loads on most. The other variables stand
to the right, in a *layer* one beyond all that they point to. So every arrow runs leftwards. Sizes
are in inches, and y runs downwards.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from graphlib import TopologicalSorter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ordmix._arrays import Floats
from ordmix._report import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROW = 0.235
_GAP_BETWEEN_SCALES = 0.12
_NODE_HEIGHT = 0.42
_LEAST_NODE_GAP = 0.75
_LAYER_GAP = 1.0
_FONT_SIZE = 8
_BOW = 0.3  # how far a covariance bulges for each inch between its ends, up to
_WIDEST_BOW = 0.9
# Where along an arrow its figure may stand, from its head. The first free place is taken.
_LABEL_PLACES = (0.3, 0.42, 0.2, 0.54, 0.66, 0.78)
_BENDS = (0, 0.25, -0.25, 0.5, -0.5, 0.8, -0.8)  # that an arrow tries, to pass a node
_LABEL_SIZE = (0.32, 0.13)

_Point = tuple[float, float]


class Node(NamedTuple):
    name: Hashable
    text: str
    is_latent: bool = False


class Arrow(NamedTuple):
    source: Hashable
    target: Hashable
    value: float


class Diagram(NamedTuple):
    items: Sequence[Sequence[Node]]  # scale by scale
    variables: Sequence[Node]
    arrows: Sequence[Arrow]
    covariances: Sequence[Arrow]


class _Place(NamedTuple):
    x: float  # of the centre
    y: float
    width: float

    @property
    def left(self) -> _Point:
        return self.x - self.width / 2, self.y

    @property
    def right(self) -> _Point:
        return self.x + self.width / 2, self.y


def _text(node: Node, is_item: bool) -> str:
    return canvas.label(node.text, 40 if is_item else 13, lines=2 if is_item else 3)


def _width(nodes: Sequence[Node], is_item: bool) -> float:
    longest = canvas.label_inches(_text(node, is_item) for node in nodes)
    return 0.9 * longest + (0.16 if is_item else 0.34)


def _item_places(diagram: Diagram) -> dict[Hashable, _Place]:
    every = [node for scale in diagram.items for node in scale]
    width = _width(every, is_item=True)
    places = {}
    top = 0.0
    for scale in diagram.items:
        for node in scale:
            height = _ROW + 0.12 * _text(node, is_item=True).count("\n")
            places[node.name] = _Place(width / 2, top + height / 2, width)
            top += height
        top += _GAP_BETWEEN_SCALES
    return places


def _spread_apart(wanted: Sequence[float]) -> list[float]:
    """Return rising heights near these, which are in order, with room for a node between."""
    steps = _LEAST_NODE_GAP * np.arange(len(wanted))
    heights = np.maximum.accumulate(wanted - steps) + steps
    return list(heights - np.mean(heights - wanted))


def _places(diagram: Diagram) -> dict[Hashable, _Place]:
    """Return every node's place. A variable is level with its own items, or else its targets."""
    places = _item_places(diagram)
    items = set(places)
    targets: dict[Hashable, list[Hashable]] = {node.name: [] for node in diagram.variables}
    for arrow in diagram.arrows:
        targets[arrow.source].append(arrow.target)
    layers = dict.fromkeys(items, 0)
    for name in TopologicalSorter(targets).static_order():
        layers.setdefault(name, 1 + max((layers[x] for x in targets.get(name, ())), default=0))

    bottom = max((place.y for place in places.values()), default=0.0)
    edge = max((place.right[0] for place in places.values()), default=-_LAYER_GAP)
    for layer in range(1, max(layers.values()) + 1):
        nodes = [node for node in diagram.variables if layers[node.name] == layer]
        wanted = {}
        for node in nodes:
            own = [x for x in targets[node.name] if x in items and node.is_latent]
            heights = [places[x].y for x in own or targets[node.name]]
            wanted[node.name] = float(np.median(heights)) if heights else bottom + _LEAST_NODE_GAP
        width = _width(nodes, is_item=False)
        order = sorted(wanted, key=wanted.__getitem__)
        for name, y in zip(order, _spread_apart([wanted[x] for x in order]), strict=True):
            places[name] = _Place(edge + _LAYER_GAP + width / 2, y, width)
        edge += _LAYER_GAP + width
    return places


def _parabola(tail: _Point, head: _Point, bow: Floats) -> Floats:
    """Return the Bezier points of a curve whose middle lies ``bow`` from the straight line's."""
    return np.array([tail, np.add(tail, head) / 2 + 2 * bow, head])


def _at(points: Floats, t: float) -> Floats:
    """Return the point of such a curve that lies the share t of the way from its head."""
    return np.array([t**2, 2 * t * (1 - t), (1 - t) ** 2]) @ points


class _Painter:
    """Draws on axes whose unit is the inch, and keeps the figures from covering each other."""

    def __init__(self, ax: Axes, places: dict[Hashable, _Place]) -> None:
        self._ax = ax
        self._places = places
        self._taken: list[Any] = []

    def node(self, node: Node, is_item: bool) -> None:
        from matplotlib.patches import Ellipse, Rectangle

        place = self._places[node.name]
        text = _text(node, is_item)
        height = (_ROW - 0.05 if is_item else _NODE_HEIGHT) + 0.12 * text.count("\n")
        look: dict[str, Any] = {"fc": "white", "ec": "black", "lw": 0.7, "zorder": 3}
        if node.is_latent:
            self._ax.add_artist(Ellipse((place.x, place.y), place.width, height, **look))
        else:
            corner = (place.left[0], place.y - height / 2)
            self._ax.add_artist(Rectangle(corner, place.width, height, **look))
        self._ax.text(place.x, place.y, text, size=_FONT_SIZE, ha="center", va="center", zorder=4)

    def _is_on_node(self, point: Floats, margin: float) -> bool:
        return any(
            abs(point[0] - x) < width / 2 + margin and abs(point[1] - y) < _NODE_HEIGHT / 1.5
            for x, y, width in self._places.values()
        )

    def _is_free(self, point: Floats) -> bool:
        on_figure = any((np.abs(point - other) < _LABEL_SIZE).all() for other in self._taken)
        return not on_figure and not self._is_on_node(point, _LABEL_SIZE[0] / 2)

    def arrow(self, tail: _Point, head: _Point, value: float) -> None:
        """Draw an arrow, which bends only as much as it must to pass the nodes between."""
        along = np.subtract(head, tail)
        across = np.array([-along[1], along[0]]) / np.hypot(*along)
        curves = [_parabola(tail, head, bend * across) for bend in _BENDS]
        shares = np.linspace(0.08, 0.92, 20)
        clear = (x for x in curves if not any(self._is_on_node(_at(x, t), 0) for t in shares))
        self._curve(next(clear, curves[0]), value, "-|>", "black", _LABEL_PLACES)

    def covariance(self, tail: _Point, head: _Point, bow: float, value: float) -> None:
        curve = _parabola(tail, head, np.array([bow, 0]))
        self._curve(curve, value, "<|-|>", "#777777", (0.5, *_LABEL_PLACES))

    def _curve(
        self, points: Floats, value: float, style: str, colour: str, shares: Sequence[float]
    ) -> None:
        from matplotlib.patches import FancyArrowPatch
        from matplotlib.path import Path

        path = Path(points, [Path.MOVETO, Path.CURVE3, Path.CURVE3])
        arrow = FancyArrowPatch(path=path, arrowstyle=style, mutation_scale=7, lw=0.6, color=colour)
        self._ax.add_artist(arrow)
        along = [_at(points, share) for share in shares]
        point = next(filter(self._is_free, along), along[0])
        self._taken.append(point)
        box = {"fc": "white", "ec": "none", "pad": 0.6}
        text = f"{value:z.2f}".replace("0.", ".", 1) if abs(value) < 1 else f"{value:.2f}"
        x, y = point
        self._ax.text(x, y, text, size=7, ha="center", va="center", bbox=box, zorder=5)


def _bow(one: _Place, other: _Place) -> float:
    return min(0.15 + _BOW * abs(one.y - other.y), _WIDEST_BOW + 0.1 * abs(one.y - other.y))


def path_figure(diagram: Diagram, ax: Axes | None) -> Figure:
    places = _places(diagram)
    items = {node.name: node for scale in diagram.items for node in scale}
    # The items' residuals covary on their left, and the other variables on their right.
    curves = []
    for one, other, value in diagram.covariances:
        first, second = places[one], places[other]
        if one in items:
            curves.append((first.left, second.left, -_bow(first, second) / 2, value))
        else:
            curves.append((first.right, second.right, _bow(first, second), value))
    xs = [x for place in places.values() for x in (place.left[0], place.right[0])]
    xs += [(tail[0] + head[0]) / 2 + bow for tail, head, bow, _ in curves]
    ys = [place.y for place in places.values()]
    limits = {"xlim": (min(xs) - 0.25, max(xs) + 0.25), "ylim": (max(ys) + 0.4, min(ys) - 0.4)}

    figure, axes = canvas.panel(ax, float(np.ptp(limits["xlim"])), float(np.ptp(limits["ylim"])))
    axes.set(**limits)
    axes.set_axis_off()
    painter = _Painter(axes, places)
    for node in (*items.values(), *diagram.variables):
        painter.node(node, node.name in items)
    for source, target, value in diagram.arrows:
        painter.arrow(places[source].left, places[target].right, value)
    for tail, head, bow, value in curves:
        painter.covariance(tail, head, bow, value)
    return figure
