"""Gaussian box probabilities by expectation propagation (EP), with their derivatives.

Cunningham, Hennig and Lacoste-Julien (2011), with all sites updated at once and LANES respondents
side by side. A respondent's result does not depend on the others. The optional correction is the
second-order cumulant term of Opper, Paquet and Winther (2013).

A *component* is one cluster under one stretch of the thresholds.
"""

import math
from typing import NamedTuple

from ordmix._arrays import Floats, Ints
from ordmix._kernels.cavities import (
    ANCHOR,
    CENTRE,
    KEPT,
    KURTOSIS,
    LEAN,
    LOAD,
    LOWER,
    MEAN,
    MISFIT,
    NEW_PRECISION,
    NEW_SHIFT,
    PRECISION,
    SHIFT,
    SKEWNESS,
    UPPER,
    VARIANCE,
    WEIGHT,
    dense_cavities,
    factored_cavities,
)
from ordmix._kernels.jit import inner, jit
from ordmix._kernels.lanes import (
    LANES,
    Lanes,
    add_to,
    any_lane,
    at_least,
    at_most,
    load,
    magnitude,
    root,
    spread,
    store,
    where,
)
from ordmix._kernels.normal import EDGE, LOG_ROOT_2PI
from ordmix._kernels.truncated import (
    above_zero,
    exp,
    log,
    truncate,
    truncated_shape,
    truncated_variance,
)

_IMPOSSIBLE = -1000.0
_MAX_PASSES = 100
_EXACT = 1e14  # the precision of an observed value, against its cavity's
# A component keeps its logs and adds no gradient; starts from its sites; or has none yet.
IDLE, WARM, FRESH = range(3)
# What a component leaves for the gradient, by item.
_BY_LOWER, _BY_UPPER, _BY_VARIANCE, _EXTRA = range(4)


class Gaussians(NamedTuple):
    """The ordinal items come first, then the continuous ones."""

    bounds: Floats  # (P, C + 1) the thresholds less the middle, padded with EDGE
    centres: Floats  # (G, P) the means less the middle
    links: Floats  # (G, P, P) covariances, or (G, P, M) loadings
    uniqueness: Floats  # (G, P); empty when ``links`` are covariances
    stretches: Floats  # (S,)


class Respondents(NamedTuple):
    """The last axis is padded to whole blocks of LANES."""

    codes: Ints  # (P, n); -1 for no answer
    positions: Floats  # (continuous items, n), 0 and 1 at the item's two thresholds
    log_priors: Floats  # (G S, n)
    weights: Floats  # (n,)
    sites: Floats  # (blocks, G S, P, 2, LANES) kept from the last call; or no blocks
    logs: Floats  # (G S, n) the result: the log probability in each component
    totals: Floats  # (n,) the result: the log of the sum over components
    offsets: Floats  # (P, n) what each respondent adds to the centres; or no rows
    live: Ints  # (blocks, G S) IDLE, WARM or FRESH


class Gradients(NamedTuple):
    """The gradient by `Gaussians`. The first axis has a place for each block, or one for all."""

    bounds: Floats
    centres: Floats
    links: Floats  # of covariances, the lower triangle, each entry standing for its mirror too
    variances: Floats  # (., G, P) by the diagonal, or by the uniqueness
    stretches: Floats


class Scratch(NamedTuple):
    work: Floats  # (N_ROWS, max(P, M))
    factors: Floats  # (M, M)
    gains: Floats  # (G S, P + 1, P or M)
    pulls: Floats  # (G S, 4, P)
    sites: Floats  # (P, 2) those of the last component, which are a good start for the next


@inner
def _gather(model: Gaussians, rows: Respondents, first: int, work: Floats) -> None:
    """The bounds of each answer. A continuous one has its value in LOWER, and UPPER below EDGE."""
    n_ordinal = len(rows.codes) - len(rows.positions)
    for i in range(len(rows.codes)):
        store(work, UPPER, i, EDGE)
        code, high = load(rows.codes, i, first), load(work, UPPER, i)
        low = -high
        for c in range(model.bounds.shape[1] - 1 if i < n_ordinal else 0):
            low = where(code == c, model.bounds[i, c], low)
            high = where(code == c, model.bounds[i, c + 1], high)
        if i >= n_ordinal:
            gap = model.bounds[i, 2] - model.bounds[i, 1]
            value = model.bounds[i, 1] + gap * load(rows.positions, i - n_ordinal, first)
            low, high = where(code < 0, low, value), where(code < 0, high, value)
        store(work, LOWER, i, low)
        store(work, UPPER, i, high)
        low, high = where(low > -EDGE, low, high), where(high < EDGE, high, low)
        store(work, ANCHOR, i, where(low < EDGE, 0.5 * (low + high), 0.0))


@inner
def _match(
    n_items: int, stretch: float, n_ordinal: int, shaped: bool, work: Floats, pulls: Floats
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Propose the sites that match each answer's moments under its cavity.

    Returns log Z but for the determinant, the squared misfit of the present sites, and the inner
    products of the means' misfit with itself and with that of the last pass.
    """
    total = misfit = moved = agreement = spread(0.0)
    masses = kept = spread(1.0)
    for i in range(n_items):
        mean, variance, centre = load(work, MEAN, i), load(work, VARIANCE, i), load(work, CENTRE, i)
        precision, scale = load(work, PRECISION, i), 1.0 / root(variance)
        share = 1.0 / (1.0 + precision * variance)
        pull = (load(work, SHIFT, i) - precision * mean) * share
        lower, upper = load(work, LOWER, i), load(work, UPPER, i)
        skewness = kurtosis = spread(0.0)
        if i < n_ordinal:
            lower = (stretch * lower - centre - mean) * scale
            upper = (stretch * upper - centre - mean) * scale
            mass, exponent, at_lower, at_upper = truncate(lower, upper)
            first = at_lower - at_upper
            second = truncated_variance(lower, upper, at_lower, at_upper)
            bend = lower * at_lower - upper * at_upper
            if shaped:
                third, fourth = truncated_shape(lower, upper, at_lower, at_upper, second)
                skewness, kurtosis = third / (second * root(second)), fourth / (second * second) - 3
        else:
            seen = upper < 0.5 * EDGE
            first = at_lower = where(seen, (lower - centre - mean) * scale, 0.0)
            mass, at_upper = where(seen, scale, 1.0), spread(0.0)
            exponent = where(seen, -0.5 * first * first - LOG_ROOT_2PI, 0.0)
            second, bend = where(seen, 1.0 / _EXACT, 1.0), where(seen, first * first - 1.0, 0.0)
        total += exponent - 0.5 * pull * mean
        masses, kept = masses * mass, kept * load(work, KEPT, i)
        if i % 4 == 3 or i == n_items - 1:
            total, masses, kept = total + log(masses / root(kept)), spread(1.0), spread(1.0)
        narrowing = 1.0 / second
        matched = (narrowing - 1.0) * scale * scale
        store(work, NEW_PRECISION, i, matched)
        store(work, NEW_SHIFT, i, matched * mean + first * scale * narrowing)
        move = first - pull * variance * scale
        moved, misfit = moved + move * move, misfit + (second - share) * (second - share)
        agreement += move * load(work, MISFIT, i)
        store(work, MISFIT, i, move)
        store(pulls, _BY_LOWER, i, -at_lower * scale)
        store(pulls, _BY_UPPER, i, at_upper * scale)
        store(pulls, _BY_VARIANCE, i, 0.5 * bend * scale * scale)
        if shaped:  # outside the range of a truncated normal they are rounding error
            store(work, SKEWNESS, i, where(magnitude(skewness) < 2.1, skewness, 0.0))
            store(work, KURTOSIS, i, where(magnitude(kurtosis - 2.4) < 3.7, kurtosis, 0.0))
            store(work, LEAN, i, scale / root(share))
    return total, misfit + moved, moved, agreement


@inner
def _correction(links: Floats, uniqueness: Floats, work: Floats, gains: Floats) -> Lanes:
    correction = spread(0.0)
    for i in range(len(links)):
        precision = load(work, PRECISION, i)
        if len(uniqueness):
            lean = load(work, LEAN, i) / (1.0 + precision * uniqueness[i])
        else:
            lean = load(work, LEAN, i) * load(work, WEIGHT, i) / above_zero(precision)
        store(work, LEAN, i, lean)
        for j in range(i):
            link = spread(0.0)
            if len(uniqueness):
                for a in range(links.shape[1]):
                    link += load(gains, i, a) * links[j, a]
            else:
                link = -load(gains, i, j)
            rho = at_least(at_most(link * lean * load(work, LEAN, j), 1.0), -1.0)
            skew = load(work, SKEWNESS, i) * load(work, SKEWNESS, j) * (1 / 6)
            tail = load(work, KURTOSIS, i) * load(work, KURTOSIS, j) * (1 / 24)
            correction += rho * rho * rho * (skew + rho * tail)
    return correction


@inner
def _propagate(
    model: Gaussians,
    rows: Respondents,
    scratch: Scratch,
    block: int,
    c: int,
    tolerance: float,
    corrected: bool,
) -> None:
    """Refine one component's sites until they settle, and write its log probability."""
    g, n_items, work = c // len(model.stretches), len(rows.codes), scratch.work
    links, gains, pulls = model.links[g], scratch.gains[c], scratch.pulls[c]
    sites = rows.sites[block, c] if len(rows.sites) else scratch.sites
    start = sites if len(rows.sites) and rows.live[block, c] != FRESH else scratch.sites
    stretch, n_ordinal = model.stretches[c % len(model.stretches)], n_items - len(rows.positions)
    centres, uniqueness = model.centres[g], model.uniqueness[g]
    for i in range(n_items):
        store(work, MISFIT, i, 0.0)
        centre = spread(centres[i])
        if len(rows.offsets):
            centre += load(rows.offsets, i, block * LANES)
        store(work, CENTRE, i, centre)
        for part in range(2):
            store(work, part, i, load(start, i, part))
        # Sites are kept relative to the answer's bounds, which they follow closely.
        anchor = load(work, ANCHOR, i) * (stretch if i < n_ordinal else 1.0) - centre
        add_to(work, SHIFT, i, load(work, PRECISION, i) * anchor)
    step, last_moved, value, misfit = spread(1.0), spread(1.0), spread(0.0), spread(0.0)
    for count in range(_MAX_PASSES):
        if len(uniqueness):
            determinant = factored_cavities(links, uniqueness, work, gains, scratch.factors)
        else:
            determinant = dense_cavities(links, work, gains)
        value, misfit, moved, agreement = _match(
            n_items, stretch, n_ordinal, corrected, work, pulls
        )
        value -= 0.5 * determinant
        # Strongly correlated sites overshoot together. The secant of the misfit gives the step.
        step = at_least(at_most(step / at_least(1.0 - agreement / last_moved, 0.5), 1.0), 0.02)
        last_moved, unsettled = above_zero(moved), misfit > tolerance
        if count == _MAX_PASSES - 1 or not any_lane(unsettled):
            break
        for i in range(n_items):
            for part in range(2):
                old = load(work, part, i)
                new = old + step * (load(work, NEW_PRECISION + part, i) - old)
                store(work, part, i, where(unsettled, new, old))
    for i in range(n_items):
        precision, shift = load(work, PRECISION, i), load(work, SHIFT, i)
        precision += step * (load(work, NEW_PRECISION, i) - precision)
        shift += step * (load(work, NEW_SHIFT, i) - shift)
        shift -= precision * (
            load(work, ANCHOR, i) * (stretch if i < n_ordinal else 1.0) - load(work, CENTRE, i)
        )
        for room in (sites, scratch.sites):
            store(room, i, PRECISION, where(misfit < 1.0, precision, 0.0))
            store(room, i, SHIFT, where(misfit < 1.0, shift, 0.0))
    for i in range(n_items):
        extra = where(load(work, PRECISION, i) > 0.0, load(work, WEIGHT, i), 0.0)
        if len(uniqueness):  # how far the cavity's factors lie along the item's gains
            pull = -load(pulls, _BY_LOWER, i) - load(pulls, _BY_UPPER, i)
            extra = pull * (extra * load(work, MEAN, i) - load(work, LOAD, i))
            extra += 2.0 * load(pulls, _BY_VARIANCE, i) / load(work, KEPT, i)
        store(pulls, _EXTRA, i, extra)
    if corrected:
        value += _correction(links, uniqueness, work, gains)
    # Sites diverge only on a box that is all but impossible, which must not come out as certain.
    value = where(misfit > 1.0, where(value > 0.0, _IMPOSSIBLE, value), value)
    store(rows.logs, c, block * LANES, at_least(value, -EDGE))


@inner
def _add_gradients(
    model: Gaussians,
    rows: Respondents,
    scratch: Scratch,
    block: int,
    gradients: Gradients,
    slot: int,
) -> None:
    """Add the gradient of the block's weighted totals."""
    n_items, first, work = len(rows.codes), block * LANES, scratch.work
    n_ordinal = n_items - len(rows.positions)
    for i in range(n_items):
        store(work, MEAN, i, 0.0)  # now the gradients by the two bounds
        store(work, VARIANCE, i, 0.0)
    for c in range(len(rows.logs)):
        g, s = c // len(model.stretches), c % len(model.stretches)
        gains, pulls = scratch.gains[c], scratch.pulls[c]
        joint = load(rows.logs, c, first) + load(rows.log_priors, c, first)
        weight = load(rows.weights, first) * exp(joint - load(rows.totals, first))
        if rows.live[block, c] == IDLE or not any_lane(weight > 0.0):
            continue
        by_stretch = spread(0.0)
        for i in range(n_items):
            by_lower = weight * load(pulls, _BY_LOWER, i)
            by_upper = weight * load(pulls, _BY_UPPER, i)
            stretch, pull = model.stretches[s] if i < n_ordinal else 1.0, -by_lower - by_upper
            if i < n_ordinal:
                by_stretch += by_lower * load(work, LOWER, i) + by_upper * load(work, UPPER, i)
            add_to(work, MEAN, i, stretch * by_lower)
            add_to(work, VARIANCE, i, stretch * by_upper)
            add_to(gradients.centres, slot, g, i, pull)
            add_to(gradients.variances, slot, g, i, weight * load(pulls, _BY_VARIANCE, i))
            extra = weight * load(pulls, _EXTRA, i)
            if model.uniqueness.shape[1]:
                for a in range(model.links.shape[2]):
                    entry = pull * load(gains, n_items, a) + extra * load(gains, i, a)
                    add_to(gradients.links, slot, g, i, a, entry)
            else:
                for j in range(i):
                    entry = pull * (load(pulls, _BY_LOWER, j) + load(pulls, _BY_UPPER, j))
                    entry += extra * load(pulls, _EXTRA, j) * load(gains, i, j)
                    add_to(gradients.links, slot, g, i, j, -entry)
        add_to(gradients.stretches, slot, s, by_stretch)
    for i in range(n_items):
        code, by_lower = load(rows.codes, i, first), load(work, MEAN, i)
        for c in range(1, model.bounds.shape[1] - 1 if i < n_ordinal else 0):
            by_upper = where(code == c - 1, load(work, VARIANCE, i), 0.0)
            add_to(gradients.bounds, slot, i, c, where(code == c, by_lower, by_upper))
        if i >= n_ordinal:
            by_gap = by_lower * load(rows.positions, i - n_ordinal, first)
            by_gap += load(rows.weights, first) / (model.bounds[i, 2] - model.bounds[i, 1])
            add_to(gradients.bounds, slot, i, 1, where(code < 0, 0.0, by_lower - by_gap))
            add_to(gradients.bounds, slot, i, 2, where(code < 0, 0.0, by_gap))


@jit
def fill_boxes(
    model: Gaussians,
    rows: Respondents,
    scratch: Scratch,
    gradients: Gradients,
    start: int,
    stop: int,
    tolerance: float,
    corrected: bool,
) -> None:
    """Run these blocks. Continuous items get the density of their positions."""
    n_ordinal, n_slots = len(rows.codes) - len(rows.positions), len(gradients.centres)
    for block in range(start, stop):
        first, highest, total = block * LANES, spread(-2 * EDGE), spread(0.0)
        _gather(model, rows, first, scratch.work)
        for i in range(2 * len(rows.codes)):
            store(scratch.sites, i // 2, i % 2, 0.0)
        for c in range(len(rows.logs)):
            if rows.live[block, c] != IDLE:
                _propagate(model, rows, scratch, block, c, tolerance, corrected)
            for i in range(n_ordinal, 0 if rows.live[block, c] == IDLE else len(rows.codes)):
                gap = math.log(model.bounds[i, 2] - model.bounds[i, 1])
                add_to(rows.logs, c, first, where(load(scratch.work, UPPER, i) < EDGE, gap, 0.0))
            highest = at_least(load(rows.logs, c, first) + load(rows.log_priors, c, first), highest)
        for c in range(len(rows.logs)):
            total += exp(load(rows.logs, c, first) + load(rows.log_priors, c, first) - highest)
        store(rows.totals, first, highest + log(total))
        if n_slots:
            _add_gradients(model, rows, scratch, block, gradients, (block - start) % n_slots)
