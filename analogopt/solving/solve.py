"""`solve`: compile a problem, run its circuit to rest, and check the answer."""

from functools import partial
from typing import Any

import numpy as np

from analogopt.dynamics import Run, Trajectory, check_lyapunov, simulate
from analogopt.dynamics.driver import Progress
from analogopt.errors import InputError
from analogopt.networks import Circuit, Network, compile
from analogopt.problems.kkt import KKT, check_kkt, reported_point
from analogopt.problems.problem import Problem
from analogopt.solving.drift import DriftWatch
from analogopt.solving.equilibria import group_equilibria
from analogopt.solving.result import Result

FEW_SAMPLES = 32


def solve(
    problem: Problem | Circuit,
    network: str | Network = "augmented",
    *,
    starts: Any = None,
    seed: int = 0,
    rtol: float | None = None,
    atol: float | None = None,
    t_max: float = np.inf,
    max_steps: int | None = None,
    threads: int | None = None,
    method: str = "rodas4",
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Solve a problem by simulating its circuit, or run a circuit that is already compiled.

    Args:
        starts: A number of random starts, drawn with `seed`, or rows of states. By default there is
            one, from the variables' `start` values. The best feasible end point is the answer.
        options: As for `compile`. The other arguments are as for `simulate`.
    """
    if isinstance(problem, Circuit) and options:
        raise InputError(f"{', '.join(options)} must be given to compile, not with a circuit")
    circuit = problem if isinstance(problem, Circuit) else compile(problem, network, **options)
    integrate = partial(
        simulate,
        rtol=rtol,
        atol=atol,
        t_max=t_max,
        max_steps=max_steps,
        threads=threads,
        method=method,
        progress=progress,
    )
    if starts is not None and np.ndim(starts) == 0:
        starts = circuit.starts(starts, seed)
        if any(v.start is not None for v in circuit.problem.variables):
            starts[0] = circuit.netlist.initial
    watch = DriftWatch(circuit)
    run = integrate(circuit, starts, until=watch)
    equilibria = group_equilibria(circuit, run)
    trajectory = run[int(equilibria[0].starts[0])] if equilibria else _most_promising(run)
    if run.times.shape[1] < FEW_SAMPLES:
        trajectory = integrate(circuit, trajectory.start)[0]
    energy = check_lyapunov(trajectory) if circuit.has_energy else None
    result = partial(
        Result,
        energy=energy,
        circuit=circuit,
        run=run,
        trajectory=trajectory,
        equilibria=equilibria,
    )
    if verdict := watch.verdict or _review(circuit, run, watch):
        return result(verdict.status, verdict.message, None, None, certificate=verdict.certificate)
    if trajectory.status == "diverged":
        return result("diverged", trajectory.message, None, None)
    x, u, v = circuit.gauged(trajectory.final)
    kkt = check_kkt(circuit.gauge, x, u, v)
    rows, bounds = circuit.gauge.multipliers(u, v)
    settled = trajectory.status == "settled"
    message = _describe(circuit, kkt, len(run)) if settled else trajectory.message
    point = reported_point(circuit.gauge, x)
    return result(
        trajectory.status, message, point, kkt, multipliers=rows, bound_multipliers=bounds
    )


def _most_promising(run: Run) -> Trajectory:
    """Of starts that did not settle, one that is nearest to rest."""
    candidates = [run[k] for k in range(min(len(run), 1000))]
    return min(
        candidates, key=lambda c: np.nan_to_num(c.residual, nan=np.inf) + np.abs(c.final).max()
    )


def _review(circuit: Circuit, run: Run, watch: DriftWatch) -> Any:
    """A verdict from the starts that did not settle. On a convex problem one that did rules it
    out; on another, a local minimizer says nothing about a ray elsewhere."""
    if run.settled.any() and circuit.program.convex:
        return None
    for k in np.flatnonzero(~run.settled)[:3]:
        if verdict := watch.review(run[k]):
            return verdict
    return None


def _describe(circuit: Circuit, kkt: KKT, starts: int) -> str:
    if kkt.satisfied and circuit.program.convex:
        return "settled at the global optimum"
    if kkt.satisfied:
        scope = (
            f"the best of {starts} starts" if starts > 1 else "more starts may find a better one"
        )
        return f"settled at a KKT point, not known to be global; {scope}"
    if circuit.network.approximate:
        return "settled at a point that only approximates an optimum, as this network does"
    if circuit.program.smoothed and max(kkt.stationarity, kkt.complementarity) <= 1e-6:
        return "settled on the smoothed problem; a larger p or a smaller eps comes closer"
    return "settled at a point that " + ("is not optimal" if kkt.feasible else "is not feasible")
