"""Choose a time axis that shows the motion. A settled run goes on long after that has ended."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from analogopt.arrays import Array, as_positive
from analogopt.dynamics import Trajectory

PERIODS = 12  # of a ringing run
LOG_RATIO = 60  # of the longest time to the quickest, from which the axis is logarithmic


def time_of_rest(trajectory: Trajectory, distance: Array, band: float | Array) -> float:
    """When `distance` last comes within `band`, or else as much of the run as can be read."""
    t = trajectory.t
    if trajectory.outcome in ("ringing", "out_of_steps") and t.size > 2:
        steps = np.diff(trajectory.y[:, np.argmax(np.ptp(trajectory.y[t.size // 2 :], axis=0))])
        turns = np.flatnonzero(np.diff(np.sign(steps)))
        if turns.size > 2 * PERIODS and trajectory.outcome == "ringing":
            return float(t[turns[2 * PERIODS] + 1])
    if trajectory.status != "settled":
        return float(t[-1])
    outside = np.flatnonzero(~(distance <= band))
    if not outside.size:
        return 0.0
    after = float(t[min(outside[-1] + 1, t.size - 1)])
    # The step into the band may be a very long one.
    return 1.15 * min(after, 2 * float(t[outside[-1]]) or after)


def time_to_move(t: Array, values: Array, fraction: float) -> float:
    """When some column first covers `fraction` of the way that the farthest one goes."""
    moved = np.nan_to_num(np.abs(values - values[0]), posinf=0.0).reshape(t.size, -1).max(axis=1)
    return float(t[np.argmax(moved > fraction * moved.max())]) or np.inf


def choose_end(t_max: float | None, ends: Sequence[float]) -> float:
    return (max(ends) or 1.0) if t_max is None else as_positive(t_max, "t_max")


def set_time_axis(ax: Axes, end: float, first: float, quick: float, log_time: bool | None) -> None:
    """`first` is when anything begins to move, and `quick` when the fastest part is well along."""
    if end > LOG_RATIO * quick if log_time is None else log_time:
        ax.set_xscale("log")
        ax.set_xlim(float(np.clip(first, 1e-12 * end, end / 100)), end)
    else:
        ax.set_xlim(0, end)
    ax.set_xlabel("time $t$")


def until(trajectory: Trajectory, values: Array, end: float) -> tuple[Array, Array]:
    """The samples up to the first past `end`. A settled run stays where it is until then."""
    t = trajectory.t
    if trajectory.status == "settled" and t[-1] < end and t[-1] >= trajectory.end_time:
        return np.r_[t, end], np.concatenate([values, values[-1:]])
    count = np.searchsorted(t, end) + 1
    return t[:count], values[:count]
