"""The quick files of the public test sets. `benchmarks/public_sets.py` runs them all."""

import csv

import numpy as np
import pytest

import analogopt as ao

NETLIB = ["afiro", "sc50a", "sc105", "kb2", "blend", "adlittle", "boeing2"]
MAROS = [
    "HS21",
    "HS35",
    "HS76",
    "HS268",
    "HS51",
    "HS118",
    "DUALC1",
    "GENHS28",
    "QAFIRO",
    "QPCBLEND",
    "DUAL1",
    "DPKLO1",
    "PRIMALC1",
]
FILES = [f"netlib/{name}.mps" for name in NETLIB] + [f"maros/{name}.QPS" for name in MAROS]


def optimum(path):
    with (path.parent / "optima.csv").open() as table:
        return next(float(r["objective"]) for r in csv.DictReader(table) if r["file"] == path.name)


@pytest.mark.parametrize("name", FILES)
def test_published_optimum(data, name):
    result = ao.solve(ao.load(data / name))
    assert result.optimal and result.energy.monotone
    assert result.objective == pytest.approx(optimum(data / name), rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("name", ["itest2", "galenet"])
def test_infeasible(data, name):
    assert ao.solve(ao.load(data / f"netlib/{name}.mps")).status == "infeasible"


@pytest.mark.parametrize("name", ["020-100-1", "020-100-2", "030-060-1", "030-100-1"])
def test_many_starts_reach_the_box_qp_optimum(data, name):
    path = data / f"boxqp/spar{name}.in"
    n, *numbers = map(float, path.read_text().split())
    c, *Q = np.reshape(numbers, (-1, int(n)))
    x = ao.Variable("x", int(n), lower=0, upper=1)
    result = ao.solve(ao.Problem(maximize=ao.quad(x, Q) / 2 + c @ x), starts=128, seed=1)
    assert result.objective == pytest.approx(optimum(path), rel=1e-8)
    assert not result.convex and len(result.equilibria) > 1
