"""Problems and hand-wired netlists for the hardware tests."""

import shutil

import numpy as np
import pytest

import analogopt as ao
from analogopt import blocks as B

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


def random_problem(kind, seed):
    rng = np.random.default_rng(seed)
    n, size = int(rng.integers(2, 5)), 10 ** rng.uniform(-2, 3)
    x = ao.Variable("x", n, lower=0)
    inside, G = rng.uniform(0.2, 2, n) * size, rng.uniform(0.1, 1, (2, n))
    rows = [G @ x <= G @ inside + size]
    if kind == "lp":
        objective = -rng.uniform(0.5, 2, n) @ x
    elif kind == "qp":
        L = rng.normal(size=(n, n))
        objective = ao.quad(x, L @ L.T + 0.1 * np.eye(n)) - size * rng.normal(size=n) @ x
        rows.append(ao.sum(x) == inside.sum())
    elif kind == "minimax":
        y = x / size
        objective = ao.max(ao.sum((y - rng.normal(size=n)) ** 2), 2 * ao.exp(y[1] - y[0]))
    else:
        objective = rng.normal(size=n) @ x
        rows.append(ao.norm(rng.normal(size=(3, n)) @ (x - inside)) <= size / 2)
    return ao.Problem(minimize=objective, subject_to=rows)


def follower(block, *inputs):
    """Lags `a0`, `a1` that rise from half of each input to all, and a lag `y` of the block."""
    net = ao.Netlist()
    names = []
    for k, value in enumerate(map(np.atleast_1d, inputs)):
        source = net.add(f"c{k}", B.Constant(value))
        names.append(net.add(f"a{k}", B.Integrator(initial=value / 2, leak=1), source))
    net.add("y", B.Integrator(block.width, leak=1), net.add("block", block, *names))
    return net


def oscillator(damping):
    """x'' + damping x' + x = 0."""
    net = ao.Netlist()
    net.add("x", B.Integrator(initial=1.0), "v")
    net.add("v", B.Integrator(leak=damping), "force")
    net.add("force", B.Gain(-1.0), "x")
    return net


_Z = np.array([0.8, -1.5, 0.3])
_P = np.array([0.8, 1.5, 0.3])

# Every kind of block, with inputs and the output that they must give.
BLOCKS = {
    "summer": (B.Summer("+-", 3), [_Z, _P], _Z - _P),
    "gain": (B.Gain([[1, 1e-5, 0], [-3, 0, 40]]), [_Z], [0.8 - 1.5e-5, 9.6]),
    "select": (B.Select([2, 0, 0], 3), [_Z], [0.3, 0.8, 0.8]),
    "stack": (B.Stack([3, 3]), [_Z, _P], np.r_[_Z, _P]),
    "multiplier": (B.Multiplier(3), [_Z, _P], _Z * _P),
    "divider": (B.Divider(3), [_P, _Z], _P / _Z),
    "orthant": (B.Orthant(3), [_Z], [0.8, 0, 0.3]),
    "box": (B.Box([-1e9, -1, 0.4], [0.5, 2, np.inf]), [_Z], [0.5, -1, 0.4]),
    "dead zone": (B.DeadZone(-1, 0.5, size=3), [_Z], [0.3, -0.5, 0]),
    "ball outside": (B.Ball(1.0, size=3), [_Z], _Z / np.linalg.norm(_Z)),
    "ball inside": (B.Ball(3.0, [1, 0, 0]), [_Z], _Z),
    "cones": (
        B.Cone([3, 3, 2, 1]),
        [np.array([1.0, 3, 4, 6, 3, -4, -2, 1, 2])],
        [3, 1.8, 2.4, 6, 3, -4, 0, 0, 2],
    ),
    "comparator": (B.Comparator(3, 0.5, -1, 2), [_Z], [2, -1, -1]),
    "threshold": (B.Activation("threshold", 3), [_Z], [1, 0, 1]),
    "saturating": (B.Activation("saturating", 3, 2), [_Z], [1, 0, 0.6]),
    "logistic": (B.Activation("logistic", 3, 2), [_Z], 1 / (1 + np.exp(-2 * _Z))),
    "softplus": (B.Function("softplus", 3), [_Z], np.log1p(np.exp(_Z))),
    **{
        f: (B.Function(f, 3), [_Z], getattr(np, f)(_Z))
        for f in ("exp", "sin", "cos", "tanh", "abs")
    },
    **{f: (B.Function(f, 3), [_P], getattr(np, f)(_P)) for f in ("log", "sqrt")},
    **{f"power {p}": (B.Function("power", 3, p), [_Z], _Z**p) for p in (-2.0, 2, 3, 4)},
    **{f"power {p}": (B.Function("power", 3, p), [_P], _P**p) for p in (-0.5, 1.5)},
    "floor": (B.Function("log", 3, floor=0.5), [_Z], np.log([0.8, 0.5, 0.5]) - np.r_[0, 4, 0.4]),
    "softmax": (B.Softmax(3), [_Z], np.exp(_Z) / np.exp(_Z).sum()),
    "logsumexp": (B.LogSumExp(3), [_Z], [np.log(np.exp(_Z).sum())]),
    "maximum": (B.Maximum(3), [_Z[::-1]], [0.8]),
}
