"""One rectangle of a bivariate normal, to full relative accuracy however small it is.

X and Y are standard normal with correlation rho, and the rectangle is a < X < b, c < Y < d. Write
Y = rho X + sd E, where sd = sqrt(1 - rho^2) and the residual E is standard normal and independent
of X. The usual signed sum of four distribution functions cancels when the rectangle is tiny, so
here a positive function is integrated.
"""

import math

import numpy as np

from ordmix._kernels.jit import inner
from ordmix._kernels.normal import UNDERFLOW_DISTANCE, interval, pdf
from ordmix._kernels.policies import INTEGRATION

# Below this, a difference of four distribution functions has fewer than seven good digits.
TINY = 1e-8

_NODES, _WEIGHTS = map(np.array, np.polynomial.legendre.leggauss(INTEGRATION.tail_nodes))


@inner
def _clip(x: float, lower: float, upper: float) -> float:
    if x < lower:
        return lower
    return upper if x > upper else x


@inner
def _densest_point(a: float, b: float, c: float, d: float, rho: float) -> tuple[float, float]:
    """Return (X, E) at the rectangle's densest point, which is where X^2 + E^2 is least.

    That is the origin if the rectangle holds it, and otherwise lies on one of the four edges.
    Along an edge, the density peaks at the free variable's conditional mean, clipped to the edge.
    """
    sd = math.sqrt((1.0 - rho) * (1.0 + rho))
    x = _clip(0.0, a, b)
    residual = (_clip(rho * x, c, d) - rho * x) / sd
    for edge in range(4):
        if edge < 2:
            edge_x = a if edge == 0 else b
            edge_y = _clip(rho * edge_x, c, d)
        else:
            edge_y = c if edge == 2 else d
            edge_x = _clip(rho * edge_y, a, b)
        edge_residual = (edge_y - rho * edge_x) / sd
        if edge_x * edge_x + edge_residual * edge_residual < x * x + residual * residual:
            x = edge_x
            residual = edge_residual
    return x, residual


@inner
def rectangle(a: float, b: float, c: float, d: float, rho: float) -> float:
    """Return P(a < X < b, c < Y < d), as the integral of phi(t) P(lower(t) < Z < upper(t)) dt.

    Under a weak correlation t is X, and the bounds are those of E given X. Under a strong one t is
    E, and they are those of X given E. So the bounds never move faster than t does. The integral
    runs outwards from the densest point, by Gauss-Legendre rules on ever wider panels.
    """
    if rho < 0.0:  # reflect Y
        c, d = -d, -c
        rho = -rho
    sd = math.sqrt((1.0 - rho) * (1.0 + rho))
    x, residual = _densest_point(a, b, c, d, rho)
    distance = math.sqrt(x * x + residual * residual)
    if not distance < UNDERFLOW_DISTANCE:
        return 0.0

    # t runs from start to stop. The integrand has a kink where t passes a corner of the rectangle.
    strong = rho > sd
    peak = x
    start = kink = a
    stop = other_kink = b
    if strong:
        peak = residual
        start = (c - rho * b) / sd
        stop = (d - rho * a) / sd
        kink = (c - rho * a) / sd
        other_kink = (d - rho * b) / sd

    total = 0.0
    for side in range(2):  # below the peak, and then above it
        sign = 2.0 * side - 1.0
        end = _clip(sign * ((stop if side else start) - peak), 0.0, INTEGRATION.tail_reach)
        panel_start = 0.0  # as a distance from the peak
        width = 4.0 / (distance + 3.0)  # the further out the peak, the faster the density falls
        while panel_start < end:
            panel_end = _clip(panel_start + width, 0.0, end)
            for which in range(2):  # no panel may span a kink
                to_kink = sign * ((kink if which else other_kink) - peak)
                if panel_start < to_kink < panel_end:
                    panel_end = to_kink
            half_width = 0.5 * (panel_end - panel_start)
            for node in range(len(_NODES)):
                t = peak + sign * (panel_start + half_width * (1.0 + _NODES[node]))
                if strong:
                    lower = _clip((c - sd * t) / rho, a, b)
                    upper = _clip((d - sd * t) / rho, a, b)
                else:
                    lower = (c - rho * t) / sd
                    upper = (d - rho * t) / sd
                total += half_width * _WEIGHTS[node] * pdf(t) * interval(lower, upper)
            panel_start = panel_end
            width = _clip(INTEGRATION.tail_growth * width, 0.0, INTEGRATION.tail_widest)
    return total


@inner
def _along_edge(edge: float, lower: float, upper: float, rho: float) -> tuple[float, float]:
    """Return the density's integral along one edge, and its change from one end to the other."""
    sd = math.sqrt((1.0 - rho) * (1.0 + rho))
    low = (lower - rho * edge) / sd
    high = (upper - rho * edge) / sd
    return pdf(edge) * interval(low, high), pdf(edge) * (pdf(high) - pdf(low)) / sd


@inner
def rectangle_gradient(
    a: float, b: float, c: float, d: float, rho: float
) -> tuple[float, float, float, float, float]:
    """Return the derivatives of `rectangle` by a, b, c, d and rho.

    Moving an edge outwards adds the density's integral along it. The derivative by rho is the
    signed sum of the densities at the four corners (Plackett, 1954).
    """
    along_a, change_at_a = _along_edge(a, c, d, rho)
    along_b, change_at_b = _along_edge(b, c, d, rho)
    along_c, _ = _along_edge(c, a, b, rho)
    along_d, _ = _along_edge(d, a, b, rho)
    return -along_a, along_b, -along_c, along_d, change_at_b - change_at_a
