"""Ratios become cones where they are convex, and are labelled where they are not."""

import numpy as np
import pytest

import analogopt as ao


@pytest.mark.parametrize("number", range(1, 8))
def test_fractional_cases_solve_from_inside_and_outside_their_domains(number, expected):
    problem = ao.load(f"fractional-{number}")
    circuit = ao.compile(problem)
    grid = [np.array([a, b], float) for a in (-9, -2, 0.3, 3, 20) for b in (-6, 0, 0.2, 8)]
    domain = [c for c in problem.constraints if ">" in c.text]
    margins = ao.Problem(subject_to=domain, variables=problem.variables)
    free = [ao.Problem(minimize=c.body, variables=margins.variables) for c in domain]
    inside = [min(side.value(x) for side in free) > 0 for x in grid]
    assert any(inside) and not all(inside)

    result = ao.solve(circuit, starts=[circuit.state(x) for x in grid])
    assert result.convex and result.optimal and result.run.settled.all()
    values = [problem.value(x) for x in circuit.point(result.run.final)]
    assert values == pytest.approx([expected[f"fractional-{number}"]["objective"]] * 20, rel=1e-5)


@pytest.mark.parametrize("distance", [-1e-6, 1e-6])
def test_a_start_beside_the_pole_is_no_obstacle(distance):
    circuit = ao.compile(ao.load("fractional-1"))
    result = ao.solve(circuit, starts=[circuit.state([1 + distance, 0.0])])
    assert result.optimal and result.objective == pytest.approx(1 / 3, rel=1e-6)


@pytest.mark.parametrize(
    ("ratio", "least"),
    [
        (lambda x, y: (x + 2 * y + 1) / (x + y + 2), 1 / 2),
        (lambda x, y: (x**2 - y**2 + 1) / (x + 1), -3.0),
        (lambda x, y: (x + 1) / (y**2 + 1), 1 / 5),
    ],
)
def test_other_ratios_are_nonconvex_and_solved_locally(ratio, least):
    x, y = (ao.Variable(name, lower=0, upper=2) for name in "xy")
    result = ao.solve(ao.Problem(minimize=ratio(x, y)), starts=8)
    assert not result.convex and "global optimum" not in result.message
    assert result.optimal and result.objective == pytest.approx(least, rel=1e-5)


def test_a_concave_ratio_and_a_denominator_of_unknown_sign_are_not_convex():
    x = ao.Variable("x", lower=-1, upper=2)
    for goal in (x**2 + 1 / x, -1 / (x + 2)):
        assert not ao.compile(ao.Problem(minimize=goal)).program.convex
