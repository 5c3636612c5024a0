"""`solve`: compile a problem, run its circuit to rest, and check the answer."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from analogopt.arrays import Array
from analogopt.dynamics import Run, Trajectory, check_lyapunov, simulate
from analogopt.dynamics.driver import Progress
from analogopt.errors import InputError
from analogopt.networks import Circuit, Network, compile
from analogopt.networks.augmented import AUGMENTED
from analogopt.networks.circuit import assemble
from analogopt.networks.definition import LARGE
from analogopt.problems.kkt import KKT, TOLERANCE, check_kkt, reported_point
from analogopt.problems.problem import Problem
from analogopt.problems.scaling import scale_at, scale_penalties
from analogopt.solving.drift import DriftWatch
from analogopt.solving.equilibria import NEARLY_FEASIBLE, group_equilibria
from analogopt.solving.result import Result

FEW_SAMPLES = 32
RETRIES = 2
STRONG_RHO = 1e5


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
    method: str = "auto",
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
    if starts is not None and np.ndim(starts):
        return _attempt(circuit, integrate, starts)
    result = latest = _attempt(circuit, integrate, _drawn(circuit, starts, seed))
    for _ in range(RETRIES if circuit is not problem else 0):
        if (again := _adjusted(latest, first=latest is result)) is None:
            break
        if (latest := _attempt(again, integrate, _drawn(again, starts, seed))).optimal:
            return latest
    return result


def _drawn(circuit: Circuit, count: int | None, seed: int) -> Array | None:
    if count is None:
        return None
    starts = circuit.starts(count, seed)
    if any(v.start is not None for v in circuit.problem.variables):
        starts[0] = circuit.netlist.initial
    return starts


def _adjusted(result: Result, *, first: bool) -> Circuit | None:
    """Another circuit to try, if a run failed for a reason that our own defaults may be."""
    circuit, gauge = result.circuit, result.circuit.gauge
    failed = not result.optimal and result.status not in ("infeasible", "unbounded")
    if not failed or circuit.program is not gauge or circuit.network.approximate:
        return None
    if result.trajectory.outcome == "out_of_steps" and circuit.states > LARGE:
        return None  # it has taken minutes already
    if first and gauge.convex and (evened := scale_penalties(gauge)):
        return assemble(circuit.network, evened, evened, circuit.options)
    x, u, v = circuit.gauged(result.trajectory.final)
    size, force = np.abs(x).max(), np.abs(np.r_[u, v]).max(initial=0.0)
    held = gauge.convex or result.status == "settled" or not gauge.m + gauge.l
    if not held and circuit.network is AUGMENTED and "rho" not in circuit.options:
        # The objective may bend down more sharply than the penalty bends up.
        return assemble(AUGMENTED, gauge, gauge, {**circuit.options, "rho": STRONG_RHO})
    early = result.status == "settled" and not gauge.smoothed
    if not (held and size < 1e9) or (1e-3 < size < 1e3 and force < 1e4 and not early):
        return None
    # Scale again at the point reached, as one re-ranges an analog computer.
    gauge = scale_at(gauge, x)
    return assemble(circuit.network, gauge, gauge, circuit.options)


def _attempt(circuit: Circuit, integrate: Callable[..., Run], starts: Any) -> Result:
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
    if verdict := watch.conclude(run, integrate):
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


def _describe(circuit: Circuit, kkt: KKT, starts: int) -> str:
    if kkt.satisfied and circuit.program.convex:
        return "settled at the global optimum"
    if kkt.satisfied:
        scope = (
            f"the best of {starts} starts" if starts > 1 else "more starts may find a better one"
        )
        return f"settled at a KKT point, not known to be global; {scope}"
    if circuit.network.approximate and kkt.feasibility > NEARLY_FEASIBLE:
        return "settled far from feasible: the penalty is too weak, or the problem is infeasible"
    if circuit.network.approximate:
        return "settled at a point that only approximates an optimum, as this network does"
    if circuit.program.smoothed and max(kkt.stationarity, kkt.complementarity) <= TOLERANCE:
        return "settled on the smoothed problem; a larger p or a smaller eps comes closer"
    return "settled at a point that " + ("is not optimal" if kkt.feasible else "is not feasible")
