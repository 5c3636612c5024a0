"""Sums of products beside SCIP, on random signed problems, both to a gap of 1e-6.

SCIP gets a variable for each factor, which suits it far better than the expanded quadratic.
Usage: python benchmarks/multiplicative.py [INSTANCES]
"""

import sys
import time

import numpy as np
import pyscipopt

from analogopt.reference import solve_multiplicative

SIZES = ((5, 2), (10, 3), (20, 3), (20, 5), (50, 2), (50, 3), (50, 5))  # variables, products
TIME_LIMIT = 60.0


def instance(n, p, rng):
    N, D = rng.uniform(-1, 1, (2, p, n))
    n0, d0 = rng.uniform(-1, 1, (2, p))
    G = rng.uniform(-1, 1, (n // 2, n))
    return N, n0, D, d0, G, G @ rng.uniform(0, 1, n) + rng.uniform(0, 1, n // 2)


def ours(N, n0, D, d0, G, b):
    start = time.process_time()
    found = solve_multiplicative(N, n0, D, d0, G, b, lower=0, upper=1, time_limit=TIME_LIMIT)
    return found.objective, found.status == "optimal", found.nodes, time.process_time() - start


def scip(N, n0, D, d0, G, b):
    """Building the model is not timed."""
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/absgap": 1e-6, "limits/time": TIME_LIMIT})
    x, t = model.addMatrixVar(N.shape[1], lb=0, ub=1), model.addVar(lb=None)
    y, z = (model.addMatrixVar(len(N), lb=None) for _ in range(2))
    for rows in (G @ x <= b, N @ x + n0 == y, D @ x + d0 == z):
        model.addMatrixCons(rows)
    model.addCons((y * z).sum() <= t)
    model.setObjective(t)
    start = time.process_time()
    model.optimize()
    seconds, closed = time.process_time() - start, model.getStatus() in ("optimal", "gaplimit")
    return model.getObjVal(), closed, model.getNTotalNodes(), seconds


def main(count):
    print(
        "| Variables | Products | Closed | Nodes | Seconds | SCIP closed "
        "| SCIP nodes | SCIP seconds | SCIP / ours | Largest difference |"
    )
    print("|---" * 10 + "|")
    for n, p in SIZES:
        problems = [instance(n, p, np.random.default_rng([n, p, k])) for k in range(count)]
        mine, theirs = (np.array([run(*data) for data in problems]) for run in (ours, scip))
        cells = [
            f"{runs[:, 1].sum():.0f} of {count} | {runs[:, 2].mean():.0f} | {runs[:, 3].mean():.3f}"
            for runs in (mine, theirs)
        ]
        ratio = theirs[:, 3].sum() / mine[:, 3].sum()
        difference = np.abs(mine[:, 0] - theirs[:, 0]).max()
        print(f"| {n} | {p} | {' | '.join(cells)} | {ratio:.1f} | {difference:.0e} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 3)
