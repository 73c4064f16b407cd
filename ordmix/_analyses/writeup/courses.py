"""Each growth class's course over the waves: in words, as a table and as a figure.

In a growth model the items are one outcome at each of T waves. A class's *trajectory* is its mean
outcome at each wave, or for an outcome with two answers, the share who say yes.
"""

import math
from itertools import cycle, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.clusters.tables import estimates
from ordmix._analyses.clusters.trajectories import panel_of, trajectories_at
from ordmix._analyses.common.labels import cluster_titles
from ordmix._analyses.common.phrases import quoted
from ordmix._analyses.dimensions.regression_wording import regression_tables
from ordmix._analyses.dimensions.scale_wording import fit_sentence
from ordmix._analyses.writeup.figures import cluster_labels
from ordmix._analyses.writeup.policies import DISPLAY, WORDING
from ordmix._arrays import Floats
from ordmix._fitting.inference.fit import Fit
from ordmix._model.growth import CURVES
from ordmix._report.canvas import label, panel, style
from ordmix._report.page import Opening, Picture, Section
from ordmix._report.render import TextTable, measurement

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _outcome_deviation(fit: Fit) -> float:
    """Return the outcome's standard deviation in the whole sample, pooled over the waves."""
    outcome = fit.survey.codebook.items[0]
    n_waves = len(panel_of(fit).labels)
    if outcome.kind == "continuous":
        variances = fit.mixture.total_variances()[:n_waves]
    else:
        margins = fit.mixture.margins()[:n_waves, : len(outcome.labels)]
        points = outcome.expected_points
        variances = margins @ points**2 - (margins @ points) ** 2
    return float(np.sqrt(variances.mean()))


def _shown(fit: Fit, value: float) -> str:
    """Return a percentage, or a mean with the decimals that half a deviation needs for 2 digits."""
    if len(fit.survey.codebook.items[0].labels) == 2:
        return f"{value:.0%}"
    magnitude = int(np.floor(np.log10(_outcome_deviation(fit) / 2)))
    decimals = max(0, 1 - magnitude)
    return measurement(value, decimals=decimals)


def _stops(fit: Fit, g: int, curve: Floats) -> list[int]:
    """Return the waves between which class g's curve rises or falls; none if it is flat.

    They are the first, the turning points, and the last. A move counts only if it is sizeable, and
    is not known to be small beside its standard error. A turn needs such a move on both sides.
    """
    n_waves = len(panel_of(fit).labels)
    jacobian = fit.jacobian("trajectories")[g * n_waves :]
    least_change = WORDING.notable_change * _outcome_deviation(fit)

    def moves(first: int, last: int) -> bool:
        (error,) = fit.inference.uncertainty.errors(jacobian[[last]] - jacobian[[first]])
        change = abs(curve[last] - curve[first])
        return bool(change >= least_change and not change < WORDING.clear_change * error)

    steps = np.diff(curve)
    turns = 1 + np.flatnonzero(steps[1:] * steps[:-1] < 0)
    end = len(curve) - 1
    stops = [0]
    for turn in turns.tolist():
        if moves(stops[-1], turn) and moves(turn, end):
            stops.append(turn)
    return [*stops, end] if moves(stops[-1], end) else []


def _starting_rank(fit: Fit, g: int, starts: Floats) -> str:
    """Return " lowest," or " highest," if class g starts notably so, and otherwise nothing."""
    if len(starts) == 1:
        return ""
    to_nearest = np.abs(np.delete(starts, g) - starts[g]).min()
    stands_alone = to_nearest >= WORDING.notable_change * _outcome_deviation(fit)
    if stands_alone and g == starts.argmin():
        return " lowest,"
    if stands_alone and g == starts.argmax():
        return " highest,"
    return ""


def course(fitted: Fitted, g: int) -> str:
    """Return a sentence on where class g starts and how it moves, as far as its own data go."""
    fit = fitted.fit
    waves = panel_of(fit)
    curves = fit.values("trajectories").reshape(fit.shape.n_clusters, -1)
    curve = curves[g, : fitted.last_waves[g] + 1]
    start = f"Starts{_starting_rank(fit, g, curves[:, 0])} at {_shown(fit, curve[0])}"
    stops = _stops(fit, g, curve)
    if not stops:
        return f"{start}, and changes little or not clearly ({_shown(fit, curve[-1])} at the end)."
    moves = []
    for first, last in pairwise(stops):
        verb = "rises" if curve[last] > curve[first] else "falls"
        moves.append(f"{verb} to {_shown(fit, curve[last])} by {waves.wave} {waves.labels[last]}")
    return f"{start}, and {', then '.join(moves)}."


def _measure(fit: Fit) -> str:
    """Return what a trajectory's numbers are, such as "mean of pain"."""
    outcome = fit.survey.codebook.items[0]
    name = panel_of(fit).outcome
    if len(outcome.labels) == 2:
        return f"share who answer {quoted(outcome.labels[outcome.yes_code])} to {name}"
    if outcome.kind == "ordinal" and list(outcome.labels) != outcome.scale_points.tolist():
        low, high = (
            f"{outcome.scale_points[k]:g} for {quoted(outcome.labels[k])}" for k in (0, -1)
        )
        return f"mean of {name}, from {low} to {high}"
    return f"mean of {name}"


def _at_means(fit: Fit) -> str:
    return ", for people with average predictors" if fit.shape.given else ""


def opening(fitted: Fitted, chosen: str) -> Opening:
    """Return a report's headline and lead. ``chosen`` says how the model was selected."""
    fit = fitted.fit
    waves = panel_of(fit)
    growth = fitted.spec.growth
    assert growth
    lead = (
        f"The figures are the {_measure(fit)}, on {CURVES[growth.degree]} curves{_at_means(fit)}."
    )
    n_clusters = fit.shape.n_clusters
    if n_clusters == 1:
        sentences = [course(fitted, 0), lead, fit_sentence(fitted), chosen]
        return Opening(f"One course of {waves.outcome}", " ".join(filter(None, sentences)))
    doubt = (
        "Classes can describe one varied population well without being distinct kinds of people."
    )
    return Opening(f"{n_clusters} courses of {waves.outcome}", f"{lead} {doubt} {chosen}".strip())


def trajectory_table(fit: Fit, alpha: float) -> TextTable:
    title = (
        f"Trajectories: the {_measure(fit)}{_at_means(fit)}, with {100 * (1 - alpha):g}% intervals"
    )
    return TextTable.of(title, estimates(fit, "trajectories", alpha))


def _sample_paths(fitted: Fitted, n_people: int) -> tuple[Floats, list[int]]:
    """Return the answers (people, T) of a weighted random sample, and their assigned classes.

    Each person's ordinal answers are shifted a little, so that the lines do not hide each other.
    There is no sample without the rows, or of an outcome with two answers.
    """
    rows = fitted.fit.survey.kept_rows
    outcome = fitted.codebook.items[0]
    if rows is None or len(outcome.labels) == 2:
        return np.zeros((0, 0)), []
    rng = np.random.default_rng(0)
    weights = rows.design.row_weights()
    size = min(n_people, int((weights > 0).sum()))
    chosen = rng.choice(len(weights), size, replace=False, p=weights / weights.sum())
    codes, values = rows.patterns.answers.take(rows.places[chosen])
    n_waves = len(fitted.codebook.responses)
    codes = codes[:, :n_waves]
    values = values[:, :n_waves]
    if outcome.kind == "ordinal":
        points = np.append(outcome.scale_points, np.nan)  # the code -1, no answer, takes the last
        most_shift = DISPLAY.path_jitter * np.diff(outcome.scale_points).min()
        values = points[codes] + rng.uniform(-most_shift, most_shift, (len(codes), 1))
    return values, fitted.posterior().to_numpy()[chosen].argmax(axis=1).tolist()


def _curve_names(fit: Fit, table: pd.DataFrame) -> list[str]:
    """Return a name for each curve in a table of trajectories: its class, and its predictors."""
    *chosen, _, _ = table.index.names
    if not chosen:
        return cluster_labels(fit)
    n_waves = len(panel_of(fit).labels)
    classes = cycle(cluster_titles(fit))
    names = []
    for *values, _, _ in table.index[::n_waves]:
        parts = [f"{name} = {value}" for name, value in zip(chosen, values, strict=True)]
        of_class = [next(classes)] if fit.shape.n_clusters > 1 else []
        names.append(label(", ".join([*of_class, *parts]), 30))
    return names


def trajectory_figure(
    fitted: Fitted, n_people: int, alpha: float, ax: "Axes | None", at: Any = None
) -> "Figure":
    """Draw each class's trajectory with its pointwise interval, over some people's own answers.

    With values ``at`` which to hold the predictors, each has its curves, and no person is drawn.
    """
    fit = fitted.fit
    waves = panel_of(fit)
    times = np.array(waves.times)
    figure, ax = panel(ax, 7.5, 4.2)
    paths, classes = _sample_paths(fitted, n_people if at is None else 0)
    for path, g in zip(paths, classes, strict=True):
        given = np.isfinite(path)
        ax.plot(times[given], path[given], color=style(g)["color"], alpha=0.2, linewidth=0.7)

    table = trajectories_at(fit, at, alpha)
    curves, lowers, uppers = (
        table[column].to_numpy().reshape(-1, len(times))
        for column in ("estimate", "lower", "upper")
    )
    for g, name in enumerate(_curve_names(fit, table)):
        colour = style(g)["color"]
        ax.fill_between(times, lowers[g], uppers[g], color=colour, alpha=0.3, linewidth=0, zorder=3)
        ax.plot(times, curves[g], linewidth=2.2, markersize=5, label=name, zorder=4, **style(g))

    step = math.ceil(len(times) / DISPLAY.most_wave_ticks)
    ax.set_xticks(times[::step], [label(wave, 12, 1) for wave in waves.labels[::step]])
    ax.set(xlabel=label(waves.wave), ylabel=label(_measure(fit), 45))
    ax.spines[["top", "right"]].set_visible(False)
    if len(curves) > 1:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def section(fitted: Fitted) -> Section:
    caption = (
        "The fitted courses, with 95% intervals. Any thin lines are some people's own answers."
    )
    picture = Picture(lambda: trajectory_figure(fitted, DISPLAY.n_paths, 0.05, None), caption)
    tables = [trajectory_table(fitted.fit, 0.05), *regression_tables(fitted.fit, 0.05)]
    return Section("The courses", [picture, *tables])
