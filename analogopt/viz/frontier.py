"""The efficient frontier, and the weights along it."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from analogopt.errors import InputError
from analogopt.viz import style

if TYPE_CHECKING:
    from analogopt.applications.frontiers import Frontier

MOST_NAMED = 6  # assets with a colour of their own
MOST_LABELS = 30


def frontier_figure(frontier: "Frontier") -> Figure:
    """Both plots, side by side."""
    figure = style.new_figure((2 * style.SIZE[0], style.SIZE[1] + 0.3))
    left, right = (style.style_axes(ax) for ax in figure.subplots(1, 2))
    plot_frontier(frontier, left)
    plot_frontier_weights(frontier, right)
    return figure


def plot_frontier(frontier: "Frontier", ax: Axes | None = None) -> Axes:
    """Mean return against the model's risk. Axes that have no curve yet get the single assets."""
    points, ax = _settled(frontier), style.new_axes(ax)
    model, first = points[0].model, not ax.lines
    risks, returns = [p.risk for p in points], [model.gain(p.w) for p in points]
    # Between the points of a frontier with a count of holdings, there may be jumps.
    line = "" if model.name == "cardinality" else "-"
    marker = "o" if len(points) <= 60 or not line else ""
    ax.plot(risks, returns, ls=line, lw=1.1, marker=marker, markersize=3.5, label=model.name)
    ax.set_xlabel(model.risk.name[0].upper() + model.risk.name[1:], fontsize=style.FONT)
    ax.set_ylabel(_gain_label(model), fontsize=style.FONT)
    ax.ticklabel_format(axis="x", scilimits=(-3, 4), useMathText=True)
    ax.xaxis.get_offset_text().set_fontsize(style.SMALL_FONT)
    if first:
        _mark_assets(ax, model, min(risks) + 2.5 * (max(risks) - min(risks)))
    return ax


def _mark_assets(ax: Axes, model: Any, farthest: float) -> None:
    """Leaves out assets whose risk would dwarf the frontier, and names that would cover a dot."""
    market = model.market
    risks, gains = np.transpose([(model.risk.of(w), model.gain(w)) for w in np.eye(market.size)])
    shown = np.flatnonzero(risks <= farthest)
    ax.scatter(risks[shown], gains[shown], s=10, color=style.GREY, linewidths=0)
    ax.autoscale_view()
    spans = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
    places = np.c_[risks, gains] / spans
    for k in shown if shown.size <= MOST_LABELS else []:
        right, above = (places[shown] - places[k]).T
        width = 0.03 + 0.02 * min(len(market.names[k]), 14)
        if ((right >= 0) & (right < width) & (np.abs(above) < 0.035)).sum() == 1:
            ax.annotate(
                style.safe_label(market.names[k], 14),
                (risks[k], gains[k]),
                xytext=(4, 0),
                textcoords="offset points",
                verticalalignment="center",
                fontsize=style.SMALL_FONT - 1.5,
                color=style.GREY,
            )


def plot_frontier_weights(frontier: "Frontier", ax: Axes | None = None) -> Axes:
    """The weights against the mean return, stacked; short positions stack downwards."""
    points, ax = _settled(frontier), style.new_axes(ax)
    model, names = points[0].model, points[0].model.market.names
    returns, weights = np.array([model.gain(p.w) for p in points]), np.array([p.w for p in points])
    order = np.argsort(-np.abs(weights).mean(axis=0), kind="stable")
    order = order[np.abs(weights[:, order]).max(axis=0) > 1e-6]
    groups = [([k], style.safe_label(names[k], 24)) for k in order[: MOST_NAMED + 1]]
    if order.size > MOST_NAMED + 1:
        groups[MOST_NAMED] = (list(order[MOST_NAMED:]), f"{order.size - MOST_NAMED} others")
    colours = (*style.PALETTE[:MOST_NAMED], style.FAINT)
    for sign in (1.0, -1.0):
        layers = [sign * np.maximum(sign * weights[:, k], 0).sum(axis=1) for k, _ in groups]
        if np.ptp(returns) > 0:
            step = "mid" if model.name == "cardinality" else None
            ax.stackplot(returns, layers, colors=colours, linewidth=0, step=step)
        else:
            tops = np.cumsum([layer[0] for layer in layers])
            heights = [-layer[0] for layer in layers]
            ax.bar(returns[0], heights, abs(returns[0]) / 5 or 1e-3, tops, color=colours)
    handles = [Patch(color=c, label=label) for c, (_, label) in zip(colours, groups, strict=False)]
    style.add_legend(ax, handles[::-1])
    ax.margins(0)
    ax.yaxis.set_major_formatter(PercentFormatter(1.0))
    ax.locator_params(axis="x", nbins=5)
    ax.set_xlabel(_gain_label(model), fontsize=style.FONT)
    ax.set_ylabel("Weight", fontsize=style.FONT)
    return ax


def _gain_label(model: Any) -> str:
    return ("Mean" if model.risk.means is None else "Worst mean") + " return per period"


def _settled(frontier: "Frontier") -> list[Any]:
    points: list[Any] = [point for point in frontier if point.status == "settled"]
    if not points:
        raise InputError("no point of the frontier settled, so there is nothing to draw")
    return sorted(points, key=lambda point: point.model.gain(point.w))
