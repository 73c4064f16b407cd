"""Gaussian box probabilities by expectation propagation (EP), with their derivatives.

The answers to P items confine the latent vector y to a *box*, with a lower and an upper bound for
each item. The likelihood of the paper (section 2, equation 1) needs the box's probability Z under
N(centre, Sigma). The method is that of Cunningham, Hennig and Lacoste-Julien (2011):

1. A Gaussian *site*, exp(-tau y^2 / 2 + nu y), stands in for each item's bounds. Here y is measured
   from the centre, tau is the site's precision, and nu its shift.
2. An item's *cavity*, N(m, v), is the distribution of its y given all the other sites.
3. Each site is changed so that cavity times site has the mean and variance of the cavity truncated
   to the bounds. All sites are updated at once, and steps 2 and 3 repeat until they agree.

The optional correction is the second-order cumulant term of Opper, Paquet and Winther (2013).

There are G clusters, and items have at most C categories. A *stretch* multiplies all the ordinal
bounds, for a respondent who favours or avoids the extreme answers. A *component* is one cluster
under one of S stretches. Sigma is *dense*, or *factored* as L L' + diag(uniqueness) with M factors.
A continuous item has a value in place of bounds, given as a *position*: 0 at the first of its two
thresholds, and 1 at the second.

A *block* is LANES respondents, who are computed side by side and do not affect each other. `load`,
`store` and `add_to` take one number for each of them, from an array's last axis, and `where`
chooses for each. ``load(work, ROW, i)`` reads item i of a row that `cavities` names. ``by_x`` is a
derivative by x.
"""

import math
from typing import NamedTuple

from ordmix._arrays import Floats, Ints
from ordmix._kernels.cavities import (
    ANCHOR,
    CENTRE,
    INVERSE_SD,
    KURTOSIS,
    LOWER,
    MEAN,
    MEAN_MISFIT,
    NEW_PRECISION,
    NEW_SHIFT,
    PRECISION,
    SHIFT,
    SKEWNESS,
    TERMS_PER_LOG,
    UPPER,
    VARIANCE,
    VARIANCE_RATIO,
    WEIGHT,
    WEIGHTED_VALUE,
    dense_cavities,
    factored_cavities,
)
from ordmix._kernels.elementary import above_zero, exp, log
from ordmix._kernels.jit import inner, jit
from ordmix._kernels.lanes import (
    LANES,
    Lanes,
    absolute,
    add_to,
    any_lane,
    at_least,
    at_most,
    broadcast,
    load,
    sqrt,
    store,
    where,
)
from ordmix._kernels.normal import EDGE, LOG_ROOT_2PI
from ordmix._kernels.policies import ITERATION
from ordmix._kernels.truncated import higher_moments, truncate, truncated_variance

# What is done with one component of one block.
IDLE = 0  # it is skipped: it keeps its log probabilities, and adds no gradient
WARM = 1  # it starts from the sites that it ended with in the last call
FRESH = 2  # it has no sites of its own yet

# The derivatives of log Z that a component leaves for the gradient, by item.
_BY_LOWER = 0
_BY_UPPER = 1
_BY_VARIANCE = 2
_LINK_TERM = 3  # see `_fill_link_terms`
N_PARTIALS = 4

# Once a block is done with its cavities, their rows hold its gradient by each answer's bounds.
_TOTAL_BY_LOWER = MEAN
_TOTAL_BY_UPPER = VARIANCE

_IMPOSSIBLE = -1000.0  # a log probability
_EXACT = 1e14  # the precision of an observed value, against its cavity's
# A truncated normal has |skewness| < 2 and an excess kurtosis from -1.2 to 6. These add a margin.
_MOST_SKEWNESS = 2.1
_KURTOSIS_MIDDLE = 2.4
_KURTOSIS_HALF_RANGE = 3.7


class Gaussians(NamedTuple):
    """A mixture's components. The ordinal items come first, then the continuous ones.

    Each item is measured from its middle threshold, about which a stretch acts.
    """

    bounds: Floats  # (P, C + 1) the thresholds, padded with EDGE for infinity
    centres: Floats  # (G, P) the means
    links: Floats  # (G, P, P) dense covariances, or (G, P, M) loadings
    uniqueness: Floats  # (G, P); (G, 0) for dense covariances
    stretches: Floats  # (S,)


class Respondents(NamedTuple):
    """The answers, and what is found for each of n respondents. n is padded to whole blocks."""

    codes: Ints  # (P, n); -1 for no answer
    positions: Floats  # (continuous items, n)
    log_priors: Floats  # (G S, n)
    weights: Floats  # (n,)
    sites: Floats  # (blocks, G S, P, 2, LANES) kept from the last call; or no blocks
    logs: Floats  # (G S, n) the result: log Z in each component
    totals: Floats  # (n,) the result: the log of the sum of prior times Z over components
    offsets: Floats  # (P, n) what each respondent adds to the centres; or no rows
    states: Ints  # (blocks, G S) IDLE, WARM or FRESH


class Gradients(NamedTuple):
    """The gradient by `Gaussians`, with a first axis of *slots*: one for each block, or one."""

    bounds: Floats
    centres: Floats
    links: Floats  # of covariances, the lower triangle, each entry standing for its mirror too
    variances: Floats  # (slots, G, P) by the diagonal, or by the uniqueness
    stretches: Floats


class Scratch(NamedTuple):
    """Work space for one block. Each array has a further last axis of LANES."""

    work: Floats  # (N_ROWS, max(P, M))
    factors: Floats  # (M, M) the factors' covariance given the sites
    # (G S, P + 1, P or M). Dense: the inverse correlations of the sites' values nu / tau. Factored:
    # the loadings times ``factors``, and in the last row the factors' mean given the sites.
    gains: Floats
    partials: Floats  # (G S, N_PARTIALS, P)
    sites: Floats  # (P, 2) those of the last component, which are a good start for the next


@inner
def _fill_bounds(model: Gaussians, rows: Respondents, first: int, work: Floats) -> None:
    """Write the box of the block that starts at respondent ``first``, as LOWER, UPPER and ANCHOR.

    An unanswered item runs from -EDGE to EDGE, and a continuous one has its value as both bounds.
    The anchor is the middle of the bounds, or the only finite one, or else 0.
    """
    n_ordinal = len(rows.codes) - len(rows.positions)
    for i in range(len(rows.codes)):
        store(work, UPPER, i, EDGE)
        code = load(rows.codes, i, first)
        upper = load(work, UPPER, i)  # EDGE, in the precision of the work space
        lower = -upper
        if i < n_ordinal:
            for c in range(model.bounds.shape[1] - 1):
                lower = where(code == c, model.bounds[i, c], lower)
                upper = where(code == c, model.bounds[i, c + 1], upper)
        else:
            gap = model.bounds[i, 2] - model.bounds[i, 1]
            value = model.bounds[i, 1] + gap * load(rows.positions, i - n_ordinal, first)
            lower = where(code < 0, lower, value)
            upper = where(code < 0, upper, value)
        store(work, LOWER, i, lower)
        store(work, UPPER, i, upper)
        finite_lower = where(lower > -EDGE, lower, upper)
        finite_upper = where(upper < EDGE, upper, lower)
        store(work, ANCHOR, i, where(finite_lower < EDGE, 0.5 * (finite_lower + finite_upper), 0.0))


@inner
def _match_moments(
    n_items: int, stretch: float, n_ordinal: int, corrected: bool, work: Floats, partials: Floats
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Propose the sites that match the moments of each cavity truncated to its answer (step 3).

    Standardise the cavity N(m, v). Truncated, it has the mass Z_i, the mean e and the variance s.
    Times the present site, it has the mean alpha sqrt(v) and the variance r = 1 / (1 + tau v),
    where alpha = (nu - tau m) r. The site under which the two agree is

        tau = (1 / s - 1) / v,        nu = tau m + e / (s sqrt(v))

    That goes to NEW_PRECISION and NEW_SHIFT, and the derivatives of log Z_i go to ``partials``.
    Four sums over the items are returned:

    1. log Z_i - alpha m / 2 - log(VARIANCE_RATIO) / 2, which is EP's log Z but for a determinant;
    2. the squared misfits of the means and the variances, which are 0 at convergence;
    3. those of the means alone;
    4. the means' misfits times those of the last pass, from which the step size is found.
    """
    log_z = variance_misfit = mean_misfit = agreement = broadcast(0.0)
    masses = ratios = broadcast(1.0)  # products whose logarithm is yet to be taken
    for i in range(n_items):
        mean = load(work, MEAN, i)
        variance = load(work, VARIANCE, i)
        centre = load(work, CENTRE, i)
        precision = load(work, PRECISION, i)
        scale = 1.0 / sqrt(variance)
        shrinkage = 1.0 / (1.0 + precision * variance)  # r
        alpha = (load(work, SHIFT, i) - precision * mean) * shrinkage

        # Z_i is mass * exp(log_unit), and by_log_sd is the derivative of log Z_i by log sqrt(v).
        lower = load(work, LOWER, i)
        upper = load(work, UPPER, i)
        skewness = kurtosis = broadcast(0.0)
        if i < n_ordinal:
            lower = (stretch * lower - centre - mean) * scale
            upper = (stretch * upper - centre - mean) * scale
            mass, log_unit, at_lower, at_upper = truncate(lower, upper)
            target_mean = at_lower - at_upper  # e
            target_variance = truncated_variance(lower, upper, at_lower, at_upper)  # s
            by_log_sd = lower * at_lower - upper * at_upper
            if corrected:
                third, fourth = higher_moments(lower, upper, at_lower, at_upper, target_variance)
                skewness = third / (target_variance * sqrt(target_variance))
                kurtosis = fourth / (target_variance * target_variance) - 3
        else:  # Z_i is the cavity's density at the value, which is then known all but exactly
            seen = upper < 0.5 * EDGE
            target_mean = at_lower = where(seen, (lower - centre - mean) * scale, 0.0)
            mass = where(seen, scale, 1.0)
            at_upper = broadcast(0.0)
            log_unit = where(seen, -0.5 * target_mean * target_mean - LOG_ROOT_2PI, 0.0)
            target_variance = where(seen, 1.0 / _EXACT, 1.0)
            by_log_sd = where(seen, target_mean * target_mean - 1.0, 0.0)

        log_z += log_unit - 0.5 * alpha * mean
        masses *= mass
        ratios *= load(work, VARIANCE_RATIO, i)
        if i % TERMS_PER_LOG == TERMS_PER_LOG - 1 or i == n_items - 1:
            log_z += log(masses / sqrt(ratios))
            masses = broadcast(1.0)
            ratios = broadcast(1.0)

        target_precision = 1.0 / target_variance
        new_precision = (target_precision - 1.0) * scale * scale
        store(work, NEW_PRECISION, i, new_precision)
        store(work, NEW_SHIFT, i, new_precision * mean + target_mean * scale * target_precision)

        mean_error = target_mean - alpha * variance * scale
        mean_misfit += mean_error * mean_error
        variance_error = target_variance - shrinkage
        variance_misfit += variance_error * variance_error
        agreement += mean_error * load(work, MEAN_MISFIT, i)
        store(work, MEAN_MISFIT, i, mean_error)

        store(partials, _BY_LOWER, i, -at_lower * scale)
        store(partials, _BY_UPPER, i, at_upper * scale)
        store(partials, _BY_VARIANCE, i, 0.5 * by_log_sd * scale * scale)
        if corrected:  # outside the range of a truncated normal, these are rounding error
            store(work, SKEWNESS, i, where(absolute(skewness) < _MOST_SKEWNESS, skewness, 0.0))
            possible = absolute(kurtosis - _KURTOSIS_MIDDLE) < _KURTOSIS_HALF_RANGE
            store(work, KURTOSIS, i, where(possible, kurtosis, 0.0))
            store(work, INVERSE_SD, i, scale / sqrt(shrinkage))
    return log_z, variance_misfit + mean_misfit, mean_misfit, agreement


@inner
def _cumulant_correction(links: Floats, uniqueness: Floats, work: Floats, gains: Floats) -> Lanes:
    """Return what to add to EP's log Z for the skewness and kurtosis that it leaves unmatched.

    With rho_ij the correlation of y_i and y_j given all the sites, that is the sum over i > j of

        rho_ij^3 skewness_i skewness_j / 3!  +  rho_ij^4 kurtosis_i kurtosis_j / 4!

    (Opper, Paquet and Winther, 2013). The covariance of y_i and y_j given the sites is a *link*
    from ``gains``, times a factor for each item: 1 / (1 + tau uniqueness), or WEIGHT / tau if Sigma
    is dense. INVERSE_SD is multiplied by that factor in place.
    """
    correction = broadcast(0.0)
    for i in range(len(links)):
        precision = load(work, PRECISION, i)
        if len(uniqueness):
            scale = load(work, INVERSE_SD, i) / (1.0 + precision * uniqueness[i])
        else:
            scale = load(work, INVERSE_SD, i) * load(work, WEIGHT, i) / above_zero(precision)
        store(work, INVERSE_SD, i, scale)
        for j in range(i):
            link = broadcast(0.0)
            if len(uniqueness):
                for a in range(links.shape[1]):
                    link += load(gains, i, a) * links[j, a]
            else:
                link = -load(gains, i, j)
            rho = at_least(at_most(link * scale * load(work, INVERSE_SD, j), 1.0), -1.0)
            third_order = load(work, SKEWNESS, i) * load(work, SKEWNESS, j) * (1 / 6)
            fourth_order = load(work, KURTOSIS, i) * load(work, KURTOSIS, j) * (1 / 24)
            correction += rho * rho * rho * (third_order + rho * fourth_order)
    return correction


@inner
def _start_sites(
    sites: Floats,
    centres: Floats,
    offsets: Floats,
    first: int,
    stretch: float,
    n_ordinal: int,
    work: Floats,
) -> None:
    """Write one component's centres and starting sites to ``work``, for the block at ``first``.

    A stored shift is measured from the answer's anchor, since a site follows its bounds closely
    when the model changes. Measured from the centre, nu = stored + tau (anchor - centre).
    """
    for i in range(len(centres)):
        store(work, MEAN_MISFIT, i, 0.0)
        centre = broadcast(centres[i])
        if len(offsets):
            centre += load(offsets, i, first)
        store(work, CENTRE, i, centre)
        store(work, PRECISION, i, load(sites, i, PRECISION))
        store(work, SHIFT, i, load(sites, i, SHIFT))
        anchor = load(work, ANCHOR, i) * (stretch if i < n_ordinal else 1.0) - centre
        add_to(work, SHIFT, i, load(work, PRECISION, i) * anchor)


@inner
def _keep_sites(
    work: Floats,
    step: Lanes,
    misfit: Lanes,
    stretch: float,
    n_ordinal: int,
    own_sites: Floats,
    next_sites: Floats,
) -> None:
    """Store the sites, one ``step`` further on, as the start of the next call and next component.

    The shift is stored as `_start_sites` reads it, from the answer's anchor. Sites that have
    diverged are stored as zeros, so that they start afresh.
    """
    for i in range(len(own_sites)):
        precision = load(work, PRECISION, i)
        shift = load(work, SHIFT, i)
        precision += step * (load(work, NEW_PRECISION, i) - precision)
        shift += step * (load(work, NEW_SHIFT, i) - shift)
        anchor = load(work, ANCHOR, i) * (stretch if i < n_ordinal else 1.0) - load(work, CENTRE, i)
        shift -= precision * anchor
        for sites in (own_sites, next_sites):
            store(sites, i, PRECISION, where(misfit < ITERATION.diverged, precision, 0.0))
            store(sites, i, SHIFT, where(misfit < ITERATION.diverged, shift, 0.0))


@inner
def _fill_link_terms(n_items: int, factored: bool, work: Floats, partials: Floats) -> None:
    """Keep each item's number t that the gradient by Sigma needs, before ``work`` is reused.

    Let b be the derivative of log Z by the centres. If Sigma is dense, t is the item's WEIGHT, and

        d log Z / d Sigma_ij = b_i b_j - t_i t_j gains_ij

    If it is factored, item i's loadings act through its cavity's mean and variance. With f the
    factors' mean given the sites, the chain rule gives

        d log Z / d L_i = b_i f + t_i gains_i
        t = b (WEIGHT m - WEIGHTED_VALUE) + 2 (d log Z / dv) / VARIANCE_RATIO
    """
    for i in range(n_items):
        weight = where(load(work, PRECISION, i) > 0.0, load(work, WEIGHT, i), 0.0)
        term = weight
        if factored:
            by_centre = -load(partials, _BY_LOWER, i) - load(partials, _BY_UPPER, i)
            term = by_centre * (weight * load(work, MEAN, i) - load(work, WEIGHTED_VALUE, i))
            term += 2.0 * load(partials, _BY_VARIANCE, i) / load(work, VARIANCE_RATIO, i)
        store(partials, _LINK_TERM, i, term)


@inner
def _propagate(
    model: Gaussians,
    rows: Respondents,
    scratch: Scratch,
    block: int,
    component: int,
    tolerance: float,
    corrected: bool,
) -> None:
    """Run EP for one block in one component, and write its log Z to ``rows.logs``.

    Cavities and sites are updated in turn until the squared misfit is within ``tolerance``.
    Strongly correlated sites overshoot together, so only a ``step`` of each update is taken. If
    the means' misfit went from d0 to d1 under the last step, the secant method puts its zero at

        step / (1 - d1'd0 / d0'd0)
    """
    g = component // len(model.stretches)
    stretch = model.stretches[component % len(model.stretches)]
    links = model.links[g]
    uniqueness = model.uniqueness[g]
    factored = len(uniqueness) > 0
    n_items = len(rows.codes)
    n_ordinal = n_items - len(rows.positions)
    work = scratch.work
    gains = scratch.gains[component]
    partials = scratch.partials[component]
    sites = rows.sites[block, component] if len(rows.sites) else scratch.sites
    start = scratch.sites if rows.states[block, component] == FRESH else sites
    _start_sites(start, model.centres[g], rows.offsets, block * LANES, stretch, n_ordinal, work)

    step = broadcast(1.0)
    last_mean_misfit = broadcast(1.0)
    log_z = broadcast(0.0)
    misfit = broadcast(0.0)
    for n_passes in range(ITERATION.most_passes):
        if factored:
            log_determinant = factored_cavities(links, uniqueness, work, gains, scratch.factors)
        else:
            log_determinant = dense_cavities(links, work, gains)
        log_z, misfit, mean_misfit, agreement = _match_moments(
            n_items, stretch, n_ordinal, corrected, work, partials
        )
        log_z -= 0.5 * log_determinant
        share_removed = at_least(1.0 - agreement / last_mean_misfit, 1.0 / ITERATION.most_growth)
        step = at_least(at_most(step / share_removed, 1.0), ITERATION.least_step)
        last_mean_misfit = above_zero(mean_misfit)
        unsettled = misfit > tolerance
        if n_passes == ITERATION.most_passes - 1 or not any_lane(unsettled):
            break
        # Respondents who have converged stay put, so none depends on the others in the block.
        for i in range(n_items):
            for part in range(2):  # PRECISION and SHIFT
                old = load(work, PRECISION + part, i)
                new = old + step * (load(work, NEW_PRECISION + part, i) - old)
                store(work, PRECISION + part, i, where(unsettled, new, old))

    _keep_sites(work, step, misfit, stretch, n_ordinal, sites, scratch.sites)
    _fill_link_terms(n_items, factored, work, partials)
    if corrected:
        log_z += _cumulant_correction(links, uniqueness, work, gains)
    # Sites diverge only on a box that is all but impossible, which must not come out as certain.
    log_z = where(misfit > ITERATION.diverged, where(log_z > 0.0, _IMPOSSIBLE, log_z), log_z)
    store(rows.logs, component, block * LANES, at_least(log_z, -EDGE))


@inner
def _add_threshold_gradients(
    bounds: Floats, rows: Respondents, first: int, work: Floats, by_bounds: Floats
) -> None:
    """Pass the gradient by each answer's two bounds on to its item's thresholds, in ``by_bounds``.

    Threshold c is the lower bound of answer c, and the upper bound of answer c - 1. A continuous
    item's value is its first threshold plus gap times position, where the gap is that between its
    two thresholds. The density of the position also has the Jacobian term log(gap).
    """
    n_ordinal = len(rows.codes) - len(rows.positions)
    for i in range(len(rows.codes)):
        code = load(rows.codes, i, first)
        by_lower = load(work, _TOTAL_BY_LOWER, i)
        if i < n_ordinal:
            for c in range(1, bounds.shape[1] - 1):
                by_upper = where(code == c - 1, load(work, _TOTAL_BY_UPPER, i), 0.0)
                add_to(by_bounds, i, c, where(code == c, by_lower, by_upper))
        else:
            by_gap = by_lower * load(rows.positions, i - n_ordinal, first)
            by_gap += load(rows.weights, first) / (bounds[i, 2] - bounds[i, 1])
            add_to(by_bounds, i, 1, where(code < 0, 0.0, by_lower - by_gap))
            add_to(by_bounds, i, 2, where(code < 0, 0.0, by_gap))


@inner
def _add_gradients(
    model: Gaussians,
    rows: Respondents,
    scratch: Scratch,
    block: int,
    gradients: Gradients,
    slot: int,
) -> None:
    """Add the gradient of one block's weighted log-likelihoods to a slot of ``gradients``.

    Each component's gradient of log Z counts by the respondent's weight times its posterior
    probability. At convergence log Z is stationary in the sites, so they are held fixed. A bound
    enters as stretch * bound - centre, and `_fill_link_terms` has the formulas for Sigma.
    """
    n_items = len(rows.codes)
    n_ordinal = n_items - len(rows.positions)
    first = block * LANES
    work = scratch.work
    for i in range(n_items):
        store(work, _TOTAL_BY_LOWER, i, 0.0)
        store(work, _TOTAL_BY_UPPER, i, 0.0)
    for component in range(len(rows.logs)):
        g = component // len(model.stretches)
        s = component % len(model.stretches)
        gains = scratch.gains[component]
        partials = scratch.partials[component]
        log_joint = load(rows.logs, component, first) + load(rows.log_priors, component, first)
        weight = load(rows.weights, first) * exp(log_joint - load(rows.totals, first))
        if rows.states[block, component] == IDLE or not any_lane(weight > 0.0):
            continue
        by_stretch = broadcast(0.0)
        for i in range(n_items):
            by_lower = weight * load(partials, _BY_LOWER, i)
            by_upper = weight * load(partials, _BY_UPPER, i)
            stretch = model.stretches[s] if i < n_ordinal else 1.0
            by_centre = -by_lower - by_upper
            if i < n_ordinal:
                by_stretch += by_lower * load(work, LOWER, i) + by_upper * load(work, UPPER, i)
            add_to(work, _TOTAL_BY_LOWER, i, stretch * by_lower)
            add_to(work, _TOTAL_BY_UPPER, i, stretch * by_upper)
            add_to(gradients.centres, slot, g, i, by_centre)
            add_to(gradients.variances, slot, g, i, weight * load(partials, _BY_VARIANCE, i))

            term = weight * load(partials, _LINK_TERM, i)
            if model.uniqueness.shape[1]:  # factored
                for a in range(model.links.shape[2]):
                    by_loading = by_centre * load(gains, n_items, a) + term * load(gains, i, a)
                    add_to(gradients.links, slot, g, i, a, by_loading)
            else:
                for j in range(i):
                    minus_b_j = load(partials, _BY_LOWER, j) + load(partials, _BY_UPPER, j)
                    negated = by_centre * minus_b_j
                    negated += term * load(partials, _LINK_TERM, j) * load(gains, i, j)
                    add_to(gradients.links, slot, g, i, j, -negated)
        add_to(gradients.stretches, slot, s, by_stretch)
    _add_threshold_gradients(model.bounds, rows, first, work, gradients.bounds[slot])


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
    """Compute the mixture's log-likelihood for the blocks from ``start`` to ``stop``, by EP.

    ``rows.logs`` gets each component's log Z, and ``rows.totals`` the log of the sum of prior times
    Z. If ``gradients`` has any slots, the gradient of the weighted totals is added to them.
    ``tolerance`` is on the sites' squared misfit, and ``corrected`` adds the cumulant correction.
    """
    n_items = len(rows.codes)
    n_ordinal = n_items - len(rows.positions)
    n_slots = len(gradients.centres)
    for block in range(start, stop):
        first = block * LANES
        highest = broadcast(-2 * EDGE)
        total = broadcast(0.0)
        _fill_bounds(model, rows, first, scratch.work)
        for i in range(n_items):
            store(scratch.sites, i, PRECISION, 0.0)
            store(scratch.sites, i, SHIFT, 0.0)

        for component in range(len(rows.logs)):
            if rows.states[block, component] != IDLE:
                _propagate(model, rows, scratch, block, component, tolerance, corrected)
                for i in range(n_ordinal, n_items):  # from a value's density to its position's
                    log_gap = math.log(model.bounds[i, 2] - model.bounds[i, 1])
                    seen = load(scratch.work, UPPER, i) < EDGE
                    add_to(rows.logs, component, first, where(seen, log_gap, 0.0))
            log_joint = load(rows.logs, component, first) + load(rows.log_priors, component, first)
            highest = at_least(log_joint, highest)

        # The sum is taken relative to its highest term, so that it cannot underflow.
        for component in range(len(rows.logs)):
            log_joint = load(rows.logs, component, first) + load(rows.log_priors, component, first)
            total += exp(log_joint - highest)
        store(rows.totals, first, highest + log(total))
        if n_slots:
            _add_gradients(model, rows, scratch, block, gradients, (block - start) % n_slots)
