"""Many starts, and single runs: analogopt beside SciPy and CasADi's CVODES.

Every solver integrates the same equations from the same starts to the same time, with an exact
Jacobian, at rtol 1e-6 and atol 1e-9. Each peer's best method or linear solver is found first.
Errors are taken at the end, against CVODES at rtol 1e-12. If ours is larger than a peer's, our
tolerances are tightened until it is not. Building and compiling are not timed, for anyone.

    python benchmarks/ensemble.py [STARTS]
"""

import sys
import time
from functools import partial
from types import SimpleNamespace

import casadi
import numpy as np
from circuits import main_cases, other_cases
from scipy.integrate import solve_ivp

import analogopt

RTOL, ATOL, CORES = 1e-6, 1e-9, 2
SCIPY_STARTS = 16  # SciPy runs these, on one core, and its time is scaled up to all the starts
ROUNDING = 1e-11  # below this the reference cannot tell errors apart
CASADI = SimpleNamespace(
    join=casadi.vcat,
    exp=casadi.exp,
    maximum=casadi.fmax,
    matrix=lambda M: casadi.sparsify(casadi.DM(M)),
)


def timed(function, repeats=3):
    """The result and the least time of a few calls."""
    times = []
    while len(times) < repeats and sum(times) < 3:
        began = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - began)
    return result, min(times)


def cvodes(case, solver="csparse", rtol=RTOL, atol=ATOL):
    y = casadi.SX.sym("y", case.circuit.states)
    system = {"x": y, "ode": case.equations(y, CASADI)}
    options = {"reltol": rtol, "abstol": atol, "max_num_steps": 10**6, "linear_solver": solver}
    options["show_eval_warnings"] = False  # trial steps may overflow exp, and are then retried
    return casadi.integrator("cvodes", "cvodes", system, 0, case.t_end, options)


def run_cvodes(integrator, starts):
    return np.array(integrator(x0=starts.T)["xf"]).T


def run_scipy(case, method, starts):
    f = case.equations
    solve = partial(solve_ivp, method=method, jac=lambda t, y: f.jacobian(y), rtol=RTOL, atol=ATOL)
    return np.array([solve(lambda t, y: f(y), (0, case.t_end), y).y[:, -1] for y in starts])


def run_ours(case, starts, tighten=1.0):
    tolerances = {"rtol": RTOL / tighten, "atol": ATOL / tighten}
    run = analogopt.simulate(
        case.circuit, starts, case.t_end, threads=CORES, samples=0, **tolerances
    )
    return run.final


def reference(case, starts):
    tight = cvodes(case, rtol=1e-12, atol=1e-14).map(len(starts), "thread", CORES)
    return run_cvodes(tight, starts)


def error(final, exact):
    """The largest error of any state, relative to 1 + its size, averaged over the starts."""
    return float((np.abs(final - exact) / (1 + np.abs(exact))).max(axis=1).mean())


def measure(case, count):
    starts = case.circuit.starts(count, seed=1)
    few = starts[:SCIPY_STARTS]
    exact = reference(case, few)
    method = min(
        ("LSODA", "BDF", "Radau"), key=lambda m: timed(partial(run_scipy, case, m, few[:1]), 1)[1]
    )
    single = min(
        (cvodes(case, solver) for solver in ("csparse", "qr", "lapacklu")),
        key=lambda integrator: timed(partial(run_cvodes, integrator.map(4), few[:4]))[1],
    )
    by_scipy, scipy_time = timed(partial(run_scipy, case, method, few), 1)
    by_cvodes, cvodes_time = timed(partial(run_cvodes, single.map(count, "thread", CORES), starts))
    errors = [error(by_cvodes[: len(few)], exact), error(by_scipy, exact)]
    tighten = 1.0
    while error(run_ours(case, few, tighten), exact) > max(min(errors), ROUNDING) and tighten < 1e4:
        tighten *= 2
    ours, our_time = timed(partial(run_ours, case, starts, tighten), 5)
    our_single = timed(lambda: [run_ours(case, y, tighten) for y in few], 5)[1]
    cvodes_single = timed(lambda: [run_cvodes(single, y[None]) for y in few])[1]
    ratios = (
        cvodes_time / our_time,
        scipy_time * count / len(few) / our_time,
        cvodes_single / our_single,
    )
    print(
        f"| {case.name} | {case.circuit.states} | {1e3 * our_time:.1f} | {RTOL / tighten:.0e} "
        f"| {error(ours[: len(few)], exact):.0e} | {errors[0]:.0e} | {errors[1]:.0e} "
        f"| {ratios[0]:.1f} | {ratios[1]:.0f} ({method}) | {ratios[2]:.1f} |",
        flush=True,
    )
    return ratios


def main(count=256):
    print(
        f"| Circuit | States | {count} starts, ms | Our rtol | Our error | CVODES error "
        "| SciPy error | Times CVODES | Times SciPy | One start, times CVODES |"
    )
    print("|---" * 10 + "|")
    for cases in (main_cases(), other_cases()):
        means = np.exp(np.log([measure(case, count) for case in cases]).mean(axis=0))
        print(
            f"| **Geometric mean** {'| ' * 6}| {means[0]:.1f} | {means[1]:.0f} | {means[2]:.1f} |"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
