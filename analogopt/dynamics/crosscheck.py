"""Run a job on one of SciPy's stiff solvers, with the same tape, as a check on our integrator."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import integrate

from analogopt.arrays import Array
from analogopt.dynamics import tables as T
from analogopt.dynamics.lowering import Lowered
from analogopt.dynamics.probing import jacobian, rates
from analogopt.netlist import Netlist


def run_with_scipy(
    netlist: Netlist, lowered: Lowered, job: T.Job, parameters: dict[str, Array], method: str
) -> None:
    for run in range(job.runs):
        own = {name: rows[run : run + 1] for name, rows in parameters.items()}
        _follow(netlist, lowered, job, run, own, method)


def _steps(
    method: str, job: T.Job, y: Array, rate: Callable[..., Array], slope: Callable[..., Array]
) -> Iterator[Any]:
    """The solver after each step. A new one begins at each jump of a source."""
    t = 0.0
    for end in [*job.events[(job.events > 0) & (job.events < job.t_end)], job.t_end]:
        inside = np.nextafter(end, 0)
        solver = getattr(integrate, method)(
            lambda t, y, last=inside: rate(min(t, last), y),
            t,
            y,
            end,
            jac=lambda t, y, last=inside: slope(min(t, last), y),
            rtol=job.rtol,
            atol=job.atol,
            max_step=job.max_step,
            first_step=min(job.first_step or 1e-6 * job.time_constant, end - t),
        )
        while solver.status == "running":
            solver.step()
            yield solver
        t, y = end, solver.y


def _follow(
    netlist: Netlist, lowered: Lowered, job: T.Job, run: int, own: dict[str, Array], method: str
) -> None:
    n, tape = lowered.states, lowered.tape
    y = anchor = np.clip(job.final[run, :n], tape.lower[:n], tape.upper[:n])
    escape = job.escape * max(1.0, np.abs(y).max())

    def rate(t: float, y: Array) -> Array:
        return rates(netlist, y, t=t, parameters=own)

    def slope(t: float, y: Array) -> Array:
        return np.nan_to_num(jacobian(netlist, y, t=t, parameters=own))

    times, states = ([], []) if job.grid_size else ([0.0], [y])
    solvers = _steps(method, job, y, rate, slope)
    t = rest = 0.0
    steps, outcome = 0, T.RUNNING
    while not outcome:
        residual = np.max(np.abs(rate(t, y)) * tape.weight[:n] / (1 + np.abs(y)))
        moved = np.max(np.abs(y - anchor) / (job.atol / job.rtol + np.abs(y)))
        # These solvers wander by their own tolerance, even at rest.
        band = max(job.rest_tolerance, 10 * job.rtol)
        if not (quiet := residual <= band and t >= job.last_event) or moved > band:
            rest, anchor = t, y
        if not np.isfinite(residual):
            outcome = T.NOT_A_NUMBER
        elif np.abs(y).max() > escape:
            outcome = T.ESCAPED
        elif job.to_rest and t - rest >= 3 * rest + 100 * job.time_constant:
            outcome = T.SETTLED
        elif t >= job.t_end:
            outcome = T.SETTLED if quiet and t - rest >= 0.1 * t else T.OUT_OF_TIME
        elif steps >= job.max_steps:
            outcome = T.OUT_OF_STEPS
        elif (solver := next(solvers)).status == "failed":
            outcome = T.STALLED
        else:
            t, y, steps = solver.t, solver.y.copy(), steps + 1
            due = job.grid[len(times) : np.searchsorted(job.grid, t, side="right")]
            times += list(due) if job.grid_size else [t]
            states += list(solver.dense_output()(due).T) if due.size else [y] * (not job.grid_size)
    count = min(len(times), job.capacity)
    for slot, k in enumerate(np.linspace(0, len(times) - 1, count).round().astype(int)):
        job.times[run, slot], job.samples[run, slot, :n] = times[k], states[k]
    job.counts[run], job.final[run, :n] = count, y
    job.report[run] = outcome, t, rest, steps, 0, residual
