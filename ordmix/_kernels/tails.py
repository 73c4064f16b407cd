"""One rectangle of a bivariate normal, to full relative accuracy however small it is."""

import math

import numpy as np

from ordmix._kernels.jit import inner
from ordmix._kernels.normal import interval, pdf

# Below this, a difference of four distribution functions has fewer than seven good digits.
TINY = 1e-8

_NODES, _WEIGHTS = (np.array(part) for part in np.polynomial.legendre.leggauss(10))
_REACH = 8.0


@inner
def _clip(x: float, lower: float, upper: float) -> float:
    return lower if x < lower else upper if x > upper else x


@inner
def _nearest_point(a: float, b: float, c: float, d: float, rho: float) -> tuple[float, float]:
    """The rectangle's densest point, as x and the standardised residual of y given x."""
    spread = math.sqrt((1.0 - rho) * (1.0 + rho))
    # It lies on one of four edges, unless the rectangle holds the origin.
    x = _clip(0.0, a, b)
    residual = (_clip(rho * x, c, d) - rho * x) / spread
    for edge in range(4):
        if edge < 2:
            edge_x = a if edge == 0 else b
            edge_y = _clip(rho * edge_x, c, d)
        else:
            edge_y = c if edge == 2 else d
            edge_x = _clip(rho * edge_y, a, b)
        edge_residual = (edge_y - rho * edge_x) / spread
        if edge_x * edge_x + edge_residual * edge_residual < x * x + residual * residual:
            x, residual = edge_x, edge_residual
    return x, residual


@inner
def rectangle(a: float, b: float, c: float, d: float, rho: float) -> float:
    """P(a < X < b, c < Y < d), by quadrature of a positive integrand outwards from its peak.

    With Y = rho X + spread E, it integrates over X when the correlation is weak and over E when
    it is strong, so the inner bounds never move faster than the outer variable.
    """
    if rho < 0.0:
        c, d, rho = -d, -c, -rho
    spread = math.sqrt((1.0 - rho) * (1.0 + rho))
    x, residual = _nearest_point(a, b, c, d, rho)
    distance = math.sqrt(x * x + residual * residual)
    if not distance < 38.0:
        return 0.0
    strong = rho > spread
    peak, start, stop, kink, other_kink = x, a, b, a, b
    if strong:
        peak, start, stop = residual, (c - rho * b) / spread, (d - rho * a) / spread
        kink, other_kink = (c - rho * a) / spread, (d - rho * b) / spread
    total = 0.0
    for side in range(2):
        sign = 2.0 * side - 1.0
        end = _clip(sign * ((stop if side else start) - peak), 0.0, _REACH)
        done, width = 0.0, 4.0 / (distance + 3.0)
        while done < end:
            reach = _clip(done + width, 0.0, end)
            for which in range(2):
                to_kink = sign * ((kink if which else other_kink) - peak)
                if done < to_kink < reach:
                    reach = to_kink
            half = 0.5 * (reach - done)
            for node in range(len(_NODES)):
                t = peak + sign * (done + half * (1.0 + _NODES[node]))
                if strong:
                    lower = _clip((c - spread * t) / rho, a, b)
                    upper = _clip((d - spread * t) / rho, a, b)
                else:
                    lower, upper = (c - rho * t) / spread, (d - rho * t) / spread
                total += half * _WEIGHTS[node] * pdf(t) * interval(lower, upper)
            done, width = reach, _clip(1.6 * width, 0.0, 2.5)
    return total


@inner
def _edge_gradients(edge: float, lower: float, upper: float, rho: float) -> tuple[float, float]:
    """The mass along one edge of a rectangle, and the density difference between its ends."""
    spread = math.sqrt((1.0 - rho) * (1.0 + rho))
    low, high = (lower - rho * edge) / spread, (upper - rho * edge) / spread
    return pdf(edge) * interval(low, high), pdf(edge) * (pdf(high) - pdf(low)) / spread


@inner
def rectangle_gradient(
    a: float, b: float, c: float, d: float, rho: float
) -> tuple[float, float, float, float, float]:
    """The derivatives of `rectangle` by its five arguments."""
    by_a, rho_at_a = _edge_gradients(a, c, d, rho)
    by_b, rho_at_b = _edge_gradients(b, c, d, rho)
    by_c, by_d = _edge_gradients(c, a, b, rho)[0], _edge_gradients(d, a, b, rho)[0]
    return -by_a, by_b, -by_c, by_d, rho_at_b - rho_at_a
