"""Least CVaR for a return by smoothing SQP, beside HiGHS on the equivalent linear program.

HiGHS runs both its simplex and its interior-point method, and the faster one is the yardstick.
Usage: python benchmarks/cvar_sqp.py [SCENARIOS ...]
"""

import math
import sys
import time

import numpy as np
from scipy import optimize, sparse

from analogopt.reference import solve_cvar

SIZES = (100, 1_000, 10_000, 100_000)
ASSETS, BETA, TARGET = 10, 0.95, 0.006


def scenarios(count, rng):
    """Heavy-tailed returns with one common factor; riskier assets earn more."""
    risk = np.linspace(0.02, 0.08, ASSETS)
    shocks = 0.5 * rng.standard_t(5, (count, 1)) + 0.8 * rng.standard_t(5, (count, ASSETS))
    return risk * (shocks - shocks.mean(axis=0) + 0.125)


def highs(R, method, time_limit):
    """The least `a + sum(u) / (T (1 - beta))` with `u >= -Rw - a`. Building it is not timed."""
    T = len(R)
    rows = sparse.block_array(
        [[-R, -np.ones((T, 1)), -sparse.eye_array(T)], [-R.mean(axis=0)[None], None, None]]
    )
    problem = {
        "c": np.r_[np.zeros(ASSETS), 1, np.full(T, 1 / (T * (1 - BETA)))],
        "A_ub": rows.tocsc(),
        "b_ub": np.r_[np.zeros(T), -TARGET],
        "A_eq": sparse.csc_array([np.r_[np.ones(ASSETS), np.zeros(T + 1)]]),
        "b_eq": 1,
        "bounds": [(0, 1)] * ASSETS + [(None, None)] + [(0, None)] * T,
    }
    start = time.process_time()
    found = optimize.linprog(**problem, method=method, options={"time_limit": time_limit})
    return (time.process_time() - start, found.fun) if found.success else (math.inf, math.nan)


def main(sizes):
    print(
        "| Scenarios | Status | Iterations | Seconds | HiGHS seconds "
        "| HiGHS method | HiGHS / ours | Objectives differ by |"
    )
    print("|---" * 8 + "|")
    for count in sizes:
        R = scenarios(count, np.random.default_rng(count))
        start = time.process_time()
        found = solve_cvar(R, beta=BETA, target=TARGET)
        seconds = time.process_time() - start
        interior = highs(R, "highs-ipm", 300.0)
        simplex = highs(R, "highs-ds", min(300.0, interior[0] + 1))
        (peer, optimum), method = min((interior, "interior point"), (simplex, "simplex"))
        print(
            f"| {count:,} | {found.status} | {found.iterations} | {seconds:.3f} | {peer:.3f} "
            f"| {method} | {peer / seconds:.3g} | {abs(found.objective / optimum - 1):.0e} |",
            flush=True,
        )


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or SIZES)
