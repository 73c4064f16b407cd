"""Each cluster's course over the waves: in words, as a table and as a figure."""

from typing import TYPE_CHECKING

import numpy as np

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.clusters.tables import estimates
from ordmix._analyses.common.phrases import quoted
from ordmix._analyses.writeup.figures import cluster_labels
from ordmix._arrays import Floats
from ordmix._data.survey.panel import Panel
from ordmix._fitting.inference.fit import Fit
from ordmix._model.growth import CURVES
from ordmix._report.canvas import label, panel, style
from ordmix._report.page import Opening, Picture, Section
from ordmix._report.render import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NOTABLE = 0.2  # a change, in standard deviations of the outcome
_MOST_TICKS = 12


def panel_of(fit: Fit) -> Panel:
    if (own := fit.survey.codebook.panel) is None:
        raise ValueError("Trajectories belong to a growth model. Make one with from_panel.")
    return own


def _spread(fit: Fit) -> float:
    """Of the outcome at a typical wave."""
    item, mixture = fit.survey.codebook.items[0], fit.mixture
    if item.kind == "continuous":
        return float(np.sqrt(mixture.total_variances().mean()))
    margins, points = mixture.margins(), item.expected_points
    return float(np.sqrt((margins @ points**2 - (margins @ points) ** 2).mean()))


def _shown(fit: Fit, value: float) -> str:
    if len(fit.survey.codebook.items[0].labels) == 2:
        return f"{value:.0%}"
    return f"{value:z,.{max(0, 1 - int(np.floor(np.log10(_spread(fit) / 2))))}f}"


def course(fitted: Fitted, g: int) -> str:
    """It names a change only if that is sizeable and clear, and ends where the class's data do."""
    fit = fitted.fit
    waves, form = panel_of(fit), (fit.shape.n_clusters, -1)
    curves = fit.values("trajectories").reshape(form)
    own = curves[g, : fitted.last_waves[g] + 1]
    jacobian = fit.jacobian("trajectories")[g * curves.shape[1] :]

    def moves(first: int, last: int) -> bool:
        error = fit.inference.uncertainty.errors(jacobian[[last]] - jacobian[[first]])[0]
        change = abs(own[last] - own[first])
        return bool(change >= _NOTABLE * _spread(fit) and not change < 2 * error)

    turns, stops = 1 + np.flatnonzero(np.diff(own)[1:] * np.diff(own)[:-1] < 0), [0]
    for t in turns.tolist():
        stops += [t] if moves(stops[-1], t) and moves(t, len(own) - 1) else []
    places = {int(curves[:, 0].argmax()): " highest,", int(curves[:, 0].argmin()): " lowest,"}
    alone = np.abs(np.delete(curves[:, 0], g) - own[0]).min(initial=np.inf) >= _NOTABLE * _spread(
        fit
    )
    rank = places.get(g, "") if alone and len(curves) > 1 else ""
    start = f"Starts{rank} at {_shown(fit, own[0])}"
    if not moves(stops[-1], len(own) - 1):
        return f"{start}, and changes little or not clearly ({_shown(fit, own[-1])} at the end)."
    legs = [
        f"{'rises' if own[last] > own[first] else 'falls'} to {_shown(fit, own[last])} by "
        f"{waves.wave} {waves.labels[last]}"
        for first, last in zip(stops, [*stops[1:], len(own) - 1], strict=True)
    ]
    return f"{start}, and {', then '.join(legs)}."


def measure(fit: Fit) -> str:
    """What a trajectory is of."""
    item, name = fit.survey.codebook.items[0], panel_of(fit).outcome
    if len(item.labels) == 2:
        return f"share who answer {quoted(item.labels[item.yes_code])} to {name}"
    if item.kind == "ordinal" and isinstance(item.labels[0], str):
        (low, high), ends = item.scale_points[[0, -1]], (item.labels[0], item.labels[-1])
        return (
            f"mean of {name}, from {low:g} for {quoted(ends[0])} to {high:g} for {quoted(ends[1])}"
        )
    return f"mean of {name}"


def opening(fitted: Fitted, chosen: str) -> Opening:
    fit, waves, growth = fitted.fit, panel_of(fitted.fit), fitted.spec.growth
    assert growth
    lead = f"The figures are the {measure(fit)}, on {CURVES[growth.degree]} curves."
    if (n_clusters := fit.shape.n_clusters) == 1:
        return Opening(
            f"One course of {waves.outcome}", f"{course(fitted, 0)} {lead} {chosen}".strip()
        )
    doubt = (
        "Classes can describe one varied population well without being distinct kinds of people."
    )
    return Opening(f"{n_clusters} courses of {waves.outcome}", f"{lead} {doubt} {chosen}".strip())


def trajectory_table(fit: Fit, alpha: float) -> Table:
    title = f"Trajectories: the {measure(fit)}, with {100 * (1 - alpha):g}% intervals"
    return Table.of(title, estimates(fit, "trajectories", alpha))


def _paths(fitted: Fitted, n_people: int) -> tuple[Floats, list[int]]:
    """The answers of a random sample, and their clusters. Categories are jittered apart."""
    rows, item, rng = (
        fitted.fit.survey.kept_rows,
        fitted.codebook.items[0],
        np.random.default_rng(0),
    )
    if rows is None or len(item.labels) == 2:
        return np.zeros((0, 0)), []
    weights = rows.design.row_weights()
    chosen = rng.choice(
        len(weights), min(n_people, int((weights > 0).sum())), False, weights / weights.sum()
    )
    codes, values = rows.patterns.answers.take(rows.places[chosen])
    if item.kind == "ordinal":
        reach = 0.15 * np.diff(item.scale_points).min()
        values = np.append(item.scale_points, np.nan)[codes] + rng.uniform(
            -reach, reach, (len(codes), 1)
        )
    return values, fitted.posterior().to_numpy()[chosen].argmax(axis=1).tolist()


def trajectory_figure(fitted: Fitted, n_people: int, alpha: float, ax: "Axes | None") -> "Figure":
    fit, waves = fitted.fit, panel_of(fitted.fit)
    (figure, ax), times = panel(ax, 7.5, 4.2), np.array(waves.times)
    for path, g in zip(*_paths(fitted, n_people), strict=True):
        given = np.isfinite(path)
        ax.plot(times[given], path[given], color=style(g)["color"], alpha=0.2, linewidth=0.7)
    table = estimates(fit, "trajectories", alpha).to_numpy().reshape(-1, len(times), 4)
    for g, (name, own) in enumerate(zip(cluster_labels(fit), table, strict=True)):
        ax.fill_between(
            times, *own.T[2:], color=style(g)["color"], alpha=0.3, linewidth=0, zorder=3
        )
        ax.plot(times, own[:, 0], linewidth=2.2, markersize=5, label=name, zorder=4, **style(g))
    step = -(-len(times) // _MOST_TICKS)
    ax.set_xticks(times[::step], [label(x, 12, 1) for x in waves.labels[::step]])
    ax.set(xlabel=label(waves.wave), ylabel=label(measure(fit), 45))
    ax.spines[["top", "right"]].set_visible(False)
    if len(table) > 1:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def section(fitted: Fitted) -> Section:
    caption = (
        "The fitted courses, with 95% intervals. Any thin lines are some people's own answers."
    )
    picture = Picture(lambda: trajectory_figure(fitted, 100, 0.05, None), caption)
    return Section("The courses", [picture, trajectory_table(fitted.fit, 0.05)])
