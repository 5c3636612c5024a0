"""Time per step and peak memory on a family of sparse QPs, each size in a process of its own.

The objective is banded. There are bounds, local equations and inequalities, and one dense budget
row. Clarabel solves the same problem afterwards, as a check and a yardstick.

    python benchmarks/sparse_scaling.py [STATES ...]
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import sparse

import analogopt
from analogopt import reference


def sparse_qp(states):
    n, random = int(states / 2.5), np.random.default_rng(0)

    def banded(rows):
        index = (n * np.arange(rows)[:, None] // rows + random.integers(0, 8, (rows, 4))) % n
        parts = random.normal(size=4 * rows), (np.repeat(np.arange(rows), 4), index.ravel())
        return sparse.csr_array(parts, shape=(rows, n))

    F, G, A, x = banded(n), banded(n // 4), banded(n // 4 - 1), random.random(n)
    A = sparse.vstack([A, np.ones((1, n))])
    Q = F.T @ F + 0.1 * sparse.eye_array(n)
    return analogopt.Problem.from_matrices(
        Q, random.normal(size=n), G, G @ x + 0.1, A, A @ x, lower=0
    )


def measure(states):
    analogopt.solve(analogopt.load("three-assets"))
    unit = 2**20 if sys.platform == "darwin" else 2**10
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
    problem = sparse_qp(states)
    began = time.perf_counter()
    result = analogopt.solve(problem)
    whole = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
    began = time.perf_counter()
    analogopt.simulate(result.circuit, samples=0, max_steps=200)
    step = (time.perf_counter() - began) / 200
    began = time.perf_counter()
    peer = reference.solve(problem, "convex").objective
    return (
        f"| {result.states:,} | {result.status} | {abs(result.objective / peer - 1):.0e} "
        f"| {result.trajectory.steps + result.trajectory.rejected:,} | {1e3 * step:.2f} "
        f"| {whole:.1f} | {time.perf_counter() - began:.2f} | {peak:.0f} | {peak - before:.0f} |"
    )


if __name__ == "__main__":
    print(
        "| States | Status | Difference from Clarabel | Steps | ms a step | Seconds "
        "| Clarabel, seconds | Peak MB | MB above an idle process |"
    )
    print("|---" * 9 + "|")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for line in pool.map(measure, [int(a) for a in sys.argv[1:]] or [1000, 10_000, 100_000]):
            print(line, flush=True)
