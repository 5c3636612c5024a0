"""Check that an energy does not rise along a trajectory. It is an observation, not a proof."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from analogopt.arrays import Array, as_positive, as_vector
from analogopt.dynamics.probing import rates
from analogopt.dynamics.runs import Run, Trajectory
from analogopt.dynamics.simulation import simulate
from analogopt.errors import InputError

_NUDGE = 1e-4  # of a step, for the difference quotient along the flow


class NoEquilibrium(Exception):
    """An energy that is measured from the equilibrium was asked for where none is known."""


@dataclass(frozen=True)
class LyapunovCheck:
    """What was seen of the energy at the samples of one trajectory.

    A rise counts when it is more than `tolerance` times the energy's range, and more than the
    integrator's own error explains.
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
            return f"no rise in {self.t.size} samples, from {first:.3g} to {last:.3g}"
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
    tolerance: float = 1e-6,
) -> LyapunovCheck:
    """Check the energy between samples, and its derivative along the flow at each.

    `energy` maps one state to a number; by default it is the network's own. That may be measured
    from `equilibrium`, by default the state in which the trajectory comes to rest. For several
    starts, the result is that of the first that fails, or else of the first.
    """
    tolerance, first = as_positive(tolerance, "tolerance"), None
    for trajectory in run if isinstance(run, Run) else [run]:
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
    tolerance: float = 1e-6,
) -> None:
    """For test suites: fail, with the start, the time and the size, if `check_lyapunov` does."""
    __tracebackhide__ = True  # pytest then points at the caller
    for k, trajectory in enumerate(run if isinstance(run, Run) else [run]):
        check = check_lyapunov(trajectory, energy, equilibrium=equilibrium, tolerance=tolerance)
        if not check:
            raise AssertionError(f"start {k}: {check.message}")


def _energy(
    trajectory: Trajectory, own: Callable[[Array], float] | None, equilibrium: Any
) -> Callable[[Array], Array]:
    """The energy as a function of rows of states."""
    if own is not None:
        return lambda rows: np.array([np.asarray(own(y), dtype=float).item() for y in rows])
    circuit: Any = trajectory.circuit
    if not getattr(circuit, "has_energy", False):
        raise InputError("this circuit has no known Lyapunov function; pass your own as energy")
    if equilibrium is not None:
        equilibrium = as_vector(equilibrium, "equilibrium", trajectory.final.size)
    elif trajectory.status == "settled":
        equilibrium = trajectory.final
    elif trajectory.outcome == "out_of_time":
        onward = simulate(circuit, trajectory.final, samples=0)
        equilibrium = onward.final[0] if onward.settled[0] else None
    return lambda rows: circuit.energy(rows, equilibrium)


def _check(
    trajectory: Trajectory, energy: Callable[[Array], Array], tolerance: float
) -> LyapunovCheck:
    t, y = trajectory.t, trajectory.y
    gaps = np.diff(t) if t.size > 1 else np.ones(1)
    span = np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]])[: t.size]
    flow = rates(trajectory.netlist, y, t=t, parameters=trajectory.parameters)
    error = trajectory.atol + trajectory.rtol * np.abs(y)
    with np.errstate(all="ignore"):
        # The nudge stays within the step's error, so that it sees the slope at the sample itself.
        dt = np.minimum(_NUDGE * span, 1 / np.abs(flow / error).max(axis=1))
        values, nudge = energy(y), dt[:, None] * flow
        slopes = (energy(y + nudge) - energy(y - nudge)) / (2 * np.where(dt > 0, dt, np.inf))
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (2, y.shape[1]))
        noise = np.fmax.reduce([np.abs(energy(y + s * error) - values) for s in (*signs, 1.0)])
        noise = np.nan_to_num(noise, nan=0.0, posinf=0.0)
        finite = values[np.isfinite(values)]
        size = np.abs(finite).max(initial=0.0)
        allowed = tolerance * (np.ptp(finite) if finite.size else 0.0) + 1e-13 * size
        rise = values - np.fmin.accumulate(values)
        rounding = 1e-15 * size * span / np.where(dt > 0, dt, np.inf)
        sampled = ~(rise <= allowed + 3 * (noise + np.r_[noise[0], noise[:-1]]))
        sloped = slopes * span > allowed + rounding + 3 * noise
    found = np.flatnonzero(sampled | sloped)
    k = found[0] if found.size else None
    return LyapunovCheck(
        monotone=k is None,
        first_rise_time=None if k is None else float(t[k]),
        first_rise=0.0 if k is None else float(rise[k] if sampled[k] else slopes[k] * span[k]),
        largest_rise=float(np.fmax.reduce(rise)),
        largest_rate=float(np.fmax.reduce(slopes)),
        t=t,
        values=values,
        rates=slopes,
    )
