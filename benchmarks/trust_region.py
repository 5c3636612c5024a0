"""The two trust-region families of Taati and Salahi, beside a dense eigendecomposition of A.

Usage: python benchmarks/trust_region.py [SIZE ...]
"""

import sys
import time
import tracemalloc

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from analogopt.reference import solve_trust_region

SIZES = (1_000, 2_000, 5_000, 50_000)
DENSE_SIZES = (1_000, 2_000)


def families(n, rng):
    """A has about 5 entries a row. Its lowest eigenvector is the local minimizer, and the
    opposite point is the global one, which the first row cuts off."""
    half = sparse.random_array((n, n), density=2.5 / n, rng=rng, data_sampler=rng.standard_normal)
    A = sparse.csr_array(half + half.T)
    (first, second), vectors = eigsh(A, 2, which="SA", v0=rng.standard_normal(n))
    local = vectors[:, 0]
    a = -(A @ local + rng.uniform(max(0, -second), -first) * local)
    b1 = -0.9 * local
    yield "parallel", A, a, np.array([b1, -b1]), np.array([b1 @ b1, 0.1 - b1 @ b1])
    b1, b2 = -2 * local, rng.standard_normal(n)
    yield (
        "crossing",
        A,
        a,
        np.array([b1, b2]),
        np.array([b1 @ local + 0.01 * b1 @ b1, b2 @ local + 0.1]),
    )
    # Unlike the published families, this one has an a that is no eigenvector, and active rows.
    yield (
        "general",
        A,
        rng.standard_normal(n) / n**0.5 + a,
        np.array([b1, b2]),
        np.array([0.1, -0.3 * n**0.5]),
    )


def residual(solution, A, a, G, b):
    """The largest error in stationarity, feasibility, complementarity and sign."""
    x, lam, u = solution.x, solution.multipliers["ellipsoid"], solution.multipliers["G"]
    slack, both = np.r_[1 - x @ x, b - G @ x], np.r_[lam, u]
    errors = [np.abs(A @ x + a + lam * x + u @ G), -slack, np.abs(both * slack), -both]
    return np.concatenate(errors).max()


def timed(function, *args, repeats=1, **options):
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = function(*args, **options)
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def main(sizes):
    print(
        "| n | Family | Seconds | KKT residual | Bytes per entry | Arnoldi seconds | Dense / ours |"
    )
    print("|---|---|---|---|---|---|---|")
    for n in sizes:
        dense = None
        for name, A, a, G, b in families(n, np.random.default_rng(n)):
            solution, seconds = timed(solve_trust_region, A, a, 1.0, G, b, repeats=3)
            other, arnoldi = timed(solve_trust_region, A, a, 1.0, G, b, eigensolver="arnoldi")
            if solution.status != "optimal" or abs(solution.objective - other.objective) > 1e-8:
                sys.exit(f"the two eigensolvers disagree on {name} rows at n = {n}")
            tracemalloc.start()
            solve_trust_region(A, a, 1.0, G, b)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            if dense is None and n in DENSE_SIZES:
                dense = timed(np.linalg.eigh, A.toarray())[1]
            ratio = f"{dense / seconds:.0f}" if dense else ""
            print(
                f"| {n:,} | {name} | {seconds:.3f} | {residual(solution, A, a, G, b):.0e} "
                f"| {peak / A.nnz:.0f} | {arnoldi:.3f} "
                f"| {ratio} |",
                flush=True,
            )


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or SIZES)
