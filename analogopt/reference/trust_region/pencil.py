"""The published route: Arnoldi's method on `[[-I, A + lam I], [A + lam I, -aa'/r^2]]`."""

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from analogopt.arrays import Array
from analogopt.reference.trust_region import lanczos
from analogopt.reference.trust_region.ball import Ball, Minimizers

ACCURACY = 1e-11


def minimizers(ball: Ball) -> Minimizers:
    """The two rightmost eigenvalues are the multipliers of the global and the local minimizer.

    The eigenvectors say nothing in or near the hard case, or of an interior minimizer. Those are
    left to deflation.
    """
    n, a = ball.a.size, ball.a / ball.radius
    if not (scale := float(np.linalg.norm(a))):
        return lanczos.minimizers(ball)

    def product(y: Array) -> Array:
        first, second = y[:n], y[n:]
        return np.r_[a * (a @ second) / scale - ball.A(first), scale * first - ball.A(second)]

    try:
        if 2 * n <= lanczos.DENSE_ORDER:
            values, vectors = np.linalg.eig(lanczos.as_dense(product, 2 * n).T)
        else:
            start = np.random.default_rng(0).standard_normal(2 * n)
            operator = LinearOperator((2 * n, 2 * n), product, dtype=float)
            values, vectors = eigs(operator, 2, which="LR", v0=start, tol=1e-13, maxiter=300)
    except ArpackError:
        return lanczos.minimizers(ball)
    points = []
    for k in np.argsort(-values.real)[:2]:
        lam, (first, second) = values[k].real, np.split(vectors[:, k].real, 2)
        if values[k].imag or lam <= 0 or not first.any():
            break
        y = -np.sign(a @ second) * ball.radius * first / np.linalg.norm(first)
        if not y.any() or ball.residual(y, lam) > ACCURACY * (scale + lam) * ball.radius:
            return lanczos.minimizers(ball)
        points.append(y)
    return Minimizers(points[:1], *points[1:]) if points else lanczos.minimizers(ball)
