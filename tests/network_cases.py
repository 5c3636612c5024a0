"""Seeded problems of each network's class, built around an optimum that is chosen first."""

from dataclasses import dataclass

import numpy as np

import analogopt


@dataclass
class Case:
    """`min x'Qx/2 + c'x + a sum(exp(x))` with `Gx + b |x|^2/2 + g0 <= 0` and `Ax = e`."""

    Q: np.ndarray
    c: np.ndarray
    G: np.ndarray
    g0: np.ndarray
    A: np.ndarray
    e: np.ndarray
    a: float
    b: np.ndarray
    x: np.ndarray  # the optimum, and its multipliers
    u: np.ndarray
    v: np.ndarray

    def f(self, x):
        return x @ self.Q @ x / 2 + self.c @ x + self.a * np.exp(x).sum()

    def gradient(self, x):
        return self.Q @ x + self.c + self.a * np.exp(x)

    def g(self, x):
        return self.G @ x + self.b * (x @ x) / 2 + self.g0

    def jacobian(self, x):
        return self.G + np.outer(self.b, x)

    def h(self, x):
        return self.A @ x - self.e

    @property
    def problem(self):
        x = analogopt.Variable("x", self.c.size)
        f, g = self.c @ x, self.G @ x + self.g0
        if self.Q.any():
            f = f + analogopt.quad(x, self.Q) / 2
        if self.a:
            f, g = (
                f + self.a * analogopt.sum(analogopt.exp(x)),
                g + self.b * analogopt.sum(x**2) / 2,
            )
        rows = [g <= 0] if self.g0.size else []
        rows += [self.A @ x == self.e] if self.e.size else []
        return analogopt.Problem(minimize=f, subject_to=rows)


def random_case(kind, seed, n=4, m=5, l=1):  # noqa: E741
    """`lp`, `qp`, `nlp`, or `standard` for a QP whose inequalities are `x >= 0`."""
    rng = np.random.default_rng(seed)
    x, v, root = rng.normal(size=n), rng.normal(size=l), rng.normal(size=(n, n))
    G, A = rng.normal(size=(m, n)), rng.normal(size=(l, n))
    active = np.arange(m) < (n - l if kind == "lp" else (n - l) // 2 + 1)
    slack, u = rng.uniform(0.5, 2, (2, m)) * [~active, active]
    if kind == "standard":
        G, x, u, slack = -np.eye(n), slack[:n], u[:n], slack[:n]
    Q = (root @ root.T / n + 0.2 * np.eye(n)) * (kind != "lp")
    curved = float(kind == "nlp")
    b = curved * rng.uniform(0.2, 1, len(G))
    case = Case(Q, np.zeros(n), G, np.zeros(len(G)), A, A @ x, 0.3 * curved, b, x, u, v)
    case.g0 = -case.g(x) - slack
    case.c = -(case.gradient(x) + case.jacobian(x).T @ u + A.T @ v)
    return case


# The kinds of problem in each network's class.
CLASSES = {
    "augmented": ("lp", "qp", "nlp"),
    "projection": ("qp", "nlp"),
    "projection-reduced": ("lp", "qp", "nlp"),
    "merit": ("lp", "qp", "nlp"),
    "merit-reduced": ("lp", "qp", "nlp"),
    "lagrange": ("qp", "nlp"),
    "kennedy-chua": ("lp", "qp", "nlp"),
    "tank-hopfield": ("lp", "qp", "nlp"),
    "switched": ("lp", "qp", "nlp"),
    "kkt": ("qp",),
    "contraction": ("lp", "qp", "standard"),
    "primal-dual": ("lp", "qp", "standard"),
}
