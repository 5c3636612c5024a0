"""The circuits of the speed benchmarks, each with its equations written out for the peers.

`equations(y, library)` serves NumPy, CasADi and JAX alike.
"""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import analogopt

NUMPY = SimpleNamespace(join=np.hstack, exp=np.exp, maximum=np.maximum, matrix=lambda M: M)


def data_folder():
    if "ANALOGOPT_DATA" not in os.environ:
        sys.exit("set ANALOGOPT_DATA to the folder of public test sets")
    return Path(os.environ["ANALOGOPT_DATA"])


@dataclass
class Case:
    name: str
    circuit: analogopt.Circuit
    t_end: float
    equations: object


class Entropy:
    """Gradient flow on CB3, smoothed by the entropy function."""

    def __init__(self, p):
        self.p = p

    def pieces(self, y, library):
        a, b = y[0], y[1]
        e = 2 * library.exp(b - a)
        values = [a**4 + b**2, (2 - a) ** 2 + (2 - b) ** 2, e]
        peak = library.maximum(library.maximum(values[0], values[1]), e)
        weights = [library.exp(self.p * (value - peak)) for value in values]
        total = sum(weights)
        return [w / total for w in weights], [[4 * a**3, 2 * b], [2 * a - 4, 2 * b - 4], [-e, e]]

    def __call__(self, y, library=NUMPY):
        w, g = self.pieces(y, library)
        return library.join([-(w[0] * g[0][k] + w[1] * g[1][k] + w[2] * g[2][k]) for k in (0, 1)])

    def jacobian(self, y):
        w, gradients = map(np.array, self.pieces(y, NUMPY))
        spread, e = gradients - w @ gradients, w[2] * gradients[2, 1]
        bends = [[12 * w[0] * y[0] ** 2 + 2 * w[1] + e, -e], [-e, 2 * w[0] + 2 * w[1] + e]]
        return -(bends + self.p * spread.T * w @ spread)


class Quadratic:
    """`projection` (rho = None) or `augmented` on an LP or a QP."""

    def __init__(self, program, rho):
        G, self.g0, A, self.h0 = program.matrices
        self.Q, self.c = program.quadratic.Q.toarray(), program.quadratic.c
        self.G, self.A = G.toarray(), A.toarray()
        self.rho, self.damping = rho or 1.0, rho or 0.0
        self.floor = np.maximum(self.rho * program.floor, -1e300)
        self.ranges = bool(np.isfinite(program.floor).any())
        self.n, self.m = program.n, program.m
        n, m, size = self.n, self.m, self.n + self.m + program.l
        self.fixed = np.zeros((size, size))
        self.fixed[:n, :n] = -self.Q - self.damping * self.A.T @ self.A
        self.fixed[:n, n + m :], self.fixed[n + m :, :n] = -self.A.T, self.rho * self.A

    def __call__(self, y, library=NUMPY):
        matrix, maximum = library.matrix, library.maximum
        x, u, v = y[: self.n], y[self.n : self.n + self.m], y[self.n + self.m :]
        s = u + self.rho * (matrix(self.G) @ x + self.g0)
        w = maximum(s, 0) - maximum(self.floor - s, 0) if self.ranges else maximum(s, 0)
        h = matrix(self.A) @ x + self.h0
        force = matrix(self.Q) @ x + self.c + matrix(self.G.T) @ w
        return library.join(
            [-force - matrix(self.A.T) @ (v + self.damping * h), w - u, self.rho * h]
        )

    def jacobian(self, y):
        n, m = self.n, self.m
        s = y[n : n + m] + self.rho * (self.G @ y[:n] + self.g0)
        on = (s > 0) | (s < self.floor)
        active, J = self.G * on[:, None], self.fixed.copy()
        J[:n, :n] -= self.rho * self.G.T @ active
        J[:n, n : n + m], J[n : n + m, :n] = -active.T, self.rho * active
        J[np.arange(n, n + m), np.arange(n, n + m)] = on - 1.0
        return J


def or_library(name):
    """Least variance for the median return of an OR-Library set of assets."""
    numbers = np.array((data_folder() / "orlib" / f"{name}.txt").read_text().split(), dtype=float)
    n = int(numbers[0])
    mean, deviation = numbers[1 : 1 + 2 * n].reshape(n, 2).T
    i, j, value = numbers[1 + 2 * n :].reshape(-1, 3).T
    correlation = np.zeros((n, n))
    correlation[i.astype(int) - 1, j.astype(int) - 1] = value
    correlation = correlation + np.triu(correlation, 1).T
    w = analogopt.Variable("w", n, lower=0)
    return analogopt.Problem(
        minimize=analogopt.quad(w, correlation * np.outer(deviation, deviation)),
        subject_to=[mean @ w >= np.median(mean), analogopt.sum(w) == 1],
    )


def dense_qp(n, seed=0):
    random = np.random.default_rng(seed)
    F, G, A = (random.normal(size=(rows, n)) for rows in (n, n, max(1, n // 5)))
    x = random.normal(size=n)
    return analogopt.Problem.from_matrices(
        F.T @ F / n + 0.1 * np.eye(n), random.normal(size=n), G, G @ x + random.random(n), A, A @ x
    )


def quadratic_case(name, problem, t_end, rho=None):
    options = {"network": "augmented", "rho": rho} if rho else {"network": "projection"}
    circuit = analogopt.compile(problem, **options)
    return Case(f"{name}, {options['network']}", circuit, t_end, Quadratic(circuit.program, rho))


def main_cases():
    cb3 = analogopt.compile(
        analogopt.load("minimax-cb3"), "projection", scale=False, minimax="entropy", p=1e4
    )
    return [
        Case("CB3, entropy p = 1e4", cb3, 10.0, Entropy(1e4)),
        quadratic_case("stockholm-variance", analogopt.load("stockholm-variance"), 200.0),
        quadratic_case("port1", or_library("port1"), 200.0),
        quadratic_case(
            "afiro", analogopt.load(data_folder() / "netlib/afiro.mps"), 50.0, rho=100.0
        ),
    ]


def other_cases():
    return [
        quadratic_case(f"dense QP, n = {n}", dense_qp(n), 20.0, rho)
        for n, rho in ((3, None), (10, 100.0), (30, None), (30, 100.0))
    ]
