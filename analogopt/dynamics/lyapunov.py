"""Check that an energy does not rise along a trajectory. It is an observation, not a proof."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from analogopt.arrays import Array, as_number, as_vector
from analogopt.dynamics.linearization import Field
from analogopt.dynamics.probing import rates
from analogopt.dynamics.runs import Run, Trajectory
from analogopt.dynamics.simulation import simulate
from analogopt.errors import InputError

_NUDGE = 1e-4  # of a step, for the difference quotient along the flow
_RTOL, _ATOL = 1e-6, 1e-9  # states this close are not told apart, however a run was integrated
_NEWTON_STATES = 200
_RERUNS = 20  # once this many rises were the integrator's, the rest is left to dE/dt

Energy = Callable[[Array], Array]  # of rows of states


class NoEquilibrium(Exception):
    """An energy that is measured from the equilibrium was asked for where none is known."""


@dataclass(frozen=True)
class LyapunovCheck:
    """What was seen of the energy at the samples of one trajectory.

    A rise between samples counts if it is still there when the interval is integrated again, more
    tightly. A positive dE/dt owes nothing to the integrator, so it counts at any tolerance.
    """

    monotone: bool | None  # None if the energy needs an equilibrium and the circuit has none
    first_rise_time: float | None
    first_rise: float  # its size
    largest_rise: float  # above the lowest earlier value, counted or not
    largest_rate: float  # of dE/dt at the samples
    t: Array = field(repr=False)
    values: Array = field(repr=False)
    rates: Array = field(repr=False)  # dE/dt

    def __bool__(self) -> bool:
        return bool(self.monotone)

    @property
    def message(self) -> str:
        if self.monotone is None:
            return "the energy is measured from an equilibrium, and the circuit reached none"
        if self.monotone:
            first, last = self.values[[0, -1]]
            but = " but the integrator's own" if last > first else ""
            return f"no rise{but} in {self.t.size} samples, from {first:.3g} to {last:.3g}"
        if not np.isfinite(self.first_rise):
            return f"the energy is not finite at t = {self.first_rise_time:.6g}"
        return f"the energy rose by {self.first_rise:.3g} at t = {self.first_rise_time:.6g}"

    def summary(self) -> dict[str, Any]:
        """The verdict and its figures, without the samples."""
        ends = self.values[[0, -1]].tolist() if self.values.size else [None, None]
        return {
            "monotone": self.monotone,
            "initial": ends[0],
            "final": ends[1],
            "samples": self.t.size,
            "first_rise_time": self.first_rise_time,
            "first_rise": self.first_rise,
            "largest_rise": self.largest_rise,
            "largest_rate": self.largest_rate,
        }


def check_lyapunov(
    run: Run | Trajectory,
    energy: Callable[[Array], float] | None = None,
    *,
    equilibrium: Any = None,
    tolerance: float = 0.0,
) -> LyapunovCheck:
    """Check the energy between samples, and its derivative along the flow at each.

    `energy` maps one state to a number; by default it is the network's own. That may be measured
    from `equilibrium`, by default the state in which the trajectory comes to rest. Rises below
    `tolerance` times the energy's range are let pass. For several starts, the result is that of
    the first that fails, or else of the first.
    """
    if (tolerance := as_number(tolerance, "tolerance")) < 0:
        raise InputError(f"tolerance must not be negative, not {tolerance:g}")
    first = None
    for trajectory in trajectories(run):
        if not trajectory.t.size:
            raise InputError("this run kept no samples; simulate with samples=1000, for instance")
        try:
            check = _check(trajectory, _energy(trajectory, energy, equilibrium), tolerance)
        except NoEquilibrium:
            check = LyapunovCheck(None, None, 0.0, 0.0, 0.0, *[np.zeros(0)] * 3)
        if not check:
            return check
        first = first or check
    assert first is not None
    return first


def assert_energy_decreases(
    run: Run | Trajectory,
    energy: Callable[[Array], float] | None = None,
    *,
    equilibrium: Any = None,
    tolerance: float = 0.0,
) -> None:
    """For test suites: fail, with the start, the time and the size, if `check_lyapunov` does."""
    __tracebackhide__ = True  # pytest then points at the caller
    for k, trajectory in enumerate(trajectories(run)):
        check = check_lyapunov(trajectory, energy, equilibrium=equilibrium, tolerance=tolerance)
        if not check:
            raise AssertionError(f"start {k}: {check.message}")


def trajectories(run: Run | Trajectory) -> Iterable[Trajectory]:
    if not isinstance(run, Run | Trajectory):
        raise InputError(
            f"expected a run or a trajectory, not a {type(run).__name__}; "
            "`analogopt.simulate` gives a run, and a result has its `trajectory`"
        )
    return run if isinstance(run, Run) else [run]


def _energy(
    trajectory: Trajectory, own: Callable[[Array], float] | None, equilibrium: Any
) -> Energy:
    if own is not None:
        if not callable(own):
            raise InputError(f"energy must be a function of a state, not a {type(own).__name__}")
        return lambda rows: np.array([_one_number(own(y)) for y in rows.copy()])
    circuit: Any = trajectory.circuit
    if not getattr(circuit, "has_energy", False):
        raise InputError("this circuit has no known Lyapunov function; pass your own as energy")
    if equilibrium is None:
        equilibrium = _rest(trajectory)
    else:
        equilibrium = as_vector(equilibrium, "equilibrium", trajectory.final.size)
    try:
        circuit.energy(trajectory.y[:1], equilibrium)
    except NoEquilibrium:
        # A circuit that rings or runs away may still have an equilibrium to measure from.
        if (
            trajectory.outcome in ("ringing", "diverged")
            and trajectory.final.size <= _NEWTON_STATES
        ):
            flow = Field(trajectory.netlist, trajectory.end_time, trajectory.parameters)
            with np.errstate(all="ignore"):
                equilibrium = flow.equilibrium_near(trajectory.start)
    return lambda rows: circuit.energy(rows, equilibrium)


def _one_number(value: Any) -> float:
    if value is None or np.size(value) != 1:
        found = "None" if value is None else f"{np.size(value)} of them"
        raise InputError(f"energy must return one number for a state, not {found}")
    return np.asarray(value, dtype=float).item()


def _rest(trajectory: Trajectory) -> Array | None:
    """The state in which the trajectory comes to rest, if need be after its own end."""
    if trajectory.status == "settled":
        return trajectory.final
    netlist, parameters = trajectory.netlist, trajectory.parameters
    if trajectory.outcome != "out_of_time" or Field(netlist, 0.0, parameters).forced:
        return None
    steps = _budget(trajectory)
    onward = simulate(netlist, trajectory.final, samples=0, max_steps=steps, parameters=parameters)
    return onward.final[0] if onward.settled[0] else None


def _budget(trajectory: Trajectory) -> int:
    """Steps for a further run: in proportion to this one's, unless steps are cheap."""
    return max(4 * trajectory.steps, min(50_000, 10**8 // trajectory.final.size**2), 1000)


def _check(trajectory: Trajectory, energy: Energy, tolerance: float) -> LyapunovCheck:
    t, y = trajectory.t, trajectory.y
    with np.errstate(all="ignore"):
        values = energy(y)
        finite = values[np.isfinite(values)]
        allowed = tolerance * (np.ptp(finite) if finite.size else 0.0)
        # Each sample has its own margin, so that a large first value hides no later rise.
        margin = allowed + 3 * _noise(energy, y, values, _ATOL + _RTOL * np.abs(y))
        slopes, gains = _along_flow(trajectory, energy, values, margin)
        found = np.flatnonzero(~np.isfinite(values) | (gains > 0))
        end = found[0] if found.size else t.size
        k = _first_sampled_rise(trajectory, energy, values[:end], margin)
        rise = values - np.fmin.accumulate(values)
        return LyapunovCheck(
            monotone=bool(k == t.size),
            first_rise_time=None if k == t.size else float(t[k]),
            first_rise=0.0 if k == t.size else _size_of_rise(values, rise, gains, k),
            largest_rise=float(np.fmax.reduce(np.r_[rise, gains])),
            largest_rate=float(np.fmax.reduce(slopes)),
            t=t,
            values=values,
            rates=slopes,
        )


def _first_sampled_rise(
    trajectory: Trajectory, energy: Energy, values: Array, margin: Array
) -> int:
    """The first sample that lies above an earlier one by the circuit's doing, not the
    integrator's. If there is none, the number of values."""
    t, y = trajectory.t, trajectory.y[: values.size]
    timed = Field(trajectory.netlist, 0.0, trajectory.parameters).timed
    if timed and values.size:
        # A rerun cannot begin at a later time, so allow for the error of every step so far.
        noise = _noise(energy, y, values, trajectory.atol + trajectory.rtol * np.abs(y))
        values = values - 3 * max(1, trajectory.steps / t.size) * np.cumsum(noise)
    first = 0
    for _ in range(_RERUNS):
        later, slack = values[first:], margin[first : values.size]
        risen = np.flatnonzero(later - slack > np.minimum.accumulate(later + slack))
        if not risen.size:
            break
        k, low = first + int(risen[0]), first + int(np.argmin((later + slack)[: risen[0]]))
        if timed or _peak(trajectory, energy, low, k) > values[low] + margin[low] + margin[k] / 2:
            return k
        first = k
    return values.size


def _peak(trajectory: Trajectory, energy: Energy, first: int, last: int) -> float:
    """The highest energy between two samples, when that part is integrated more tightly."""
    again = simulate(
        trajectory.netlist,
        trajectory.y[first],
        trajectory.t[last] - trajectory.t[first],
        rtol=min(trajectory.rtol, _RTOL) / 10,
        atol=min(trajectory.atol, _ATOL) / 10,
        max_steps=_budget(trajectory),
        parameters=trajectory.parameters,
    )
    return float(np.fmax.reduce(energy(again[0].y)))


def _noise(energy: Energy, y: Array, values: Array, error: Array) -> Array:
    """How much the energy at each sample changes when the states do by `error`."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (2, y.shape[1]))
    changes = [np.abs(energy(y + s * error) - values) for s in (*signs, 1.0, -1.0)]
    return np.nan_to_num(np.fmax.reduce(changes) + 1e-14 * np.abs(values), nan=0.0, posinf=0.0)


def _along_flow(
    trajectory: Trajectory, energy: Energy, values: Array, margin: Array
) -> tuple[Array, Array]:
    """dE/dt at each sample, and what it adds to the energy while it lasts, if above `margin`."""
    t, y = trajectory.t, trajectory.y
    gaps = np.diff(t) if t.size > 1 else np.ones(1)
    span = np.r_[gaps, gaps[-1]][: t.size]

    def slope(rows: Any, states: Array) -> tuple[Array, Array, Array]:
        flow = rates(trajectory.netlist, states, t=t[rows], parameters=trajectory.parameters)
        reach = 1 / np.abs(flow / (_ATOL + _RTOL * np.abs(states))).max(axis=1)
        dt = np.minimum(_NUDGE * span[rows], reach)
        nudge, dt = dt[:, None] * flow, np.where(dt > 0, dt, np.inf)
        change = energy(states + nudge) - energy(states - nudge)
        return change / (2 * dt), 1e-14 * np.abs(values[rows]) / dt, flow

    slopes, rounding, flow = slope(slice(None), y)
    # A stiff circuit's steps far outlast a slope that the integrator's error stirred up. So each
    # positive slope is followed, over ever longer parts of its step, for as long as it holds.
    gains, rows = np.zeros(t.size), np.flatnonzero((slopes - rounding) * span > margin)
    for part in 4.0 ** np.arange(-10, 1):
        if rows.size:
            ahead = (part * span[rows])[:, None] * flow[rows]
            rows = rows[slope(rows, y[rows] + ahead)[0] > slopes[rows] / 4]
            gains[rows] = (slopes - rounding)[rows] * part * span[rows]
    return slopes, np.where(gains > margin, gains, 0.0)


def _size_of_rise(values: Array, rise: Array, gains: Array, k: Any) -> float:
    """From the lowest value before sample k up to the next peak."""
    if not np.isfinite(values[k]):
        return np.inf
    falls = np.flatnonzero(~(np.diff(values[k:]) > 0) | np.isinf(values[k + 1 :]))
    return float(max(rise[k + falls[0] if falls.size else -1], gains[k]))
