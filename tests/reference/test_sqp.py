import numpy as np
import pytest
from scipy import optimize

import analogopt as ao
from analogopt import InputError, reference
from analogopt.reference import smooth_max, smooth_plus, solve_cvar, solve_sqp


def rosenbrock(x):
    return optimize.rosen(x), optimize.rosen_der(x)


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_rosenbrock_in_any_units(unit):
    found = solve_sqp(lambda x: [unit * part for part in rosenbrock(x)], [-1.2, 1])
    assert found.status == "local" and found.bound is None
    assert found.x == pytest.approx([1, 1], abs=1e-6)


def test_hock_schittkowski_71():
    def objective(x):
        total = x[:3].sum()
        slope = [x[3] * (total + x[0]), x[0] * x[3], x[0] * x[3] + 1, x[0] * total]
        return x[0] * x[3] * total + x[2], slope

    found = solve_sqp(
        objective,
        [1, 5, 5, 1],
        inequalities=lambda x: (25 - x.prod(), -x.prod() / x),
        equations=lambda x: (x @ x - 40, 2 * x),
        lower=1,
        upper=5,
    )
    assert found.objective == pytest.approx(17.0140173, abs=1e-6)
    assert found.multipliers["inequalities"] == pytest.approx([0.55229366], abs=1e-5)
    assert found.multipliers["equations"] == pytest.approx([0.16146857], abs=1e-5)


def test_a_curved_constraint_does_not_slow_the_steps():
    found = solve_sqp(
        lambda x: (2 * (x @ x - 1) - x[0], 4 * x - [1, 0]),
        [np.cos(1), np.sin(1)],
        equations=lambda x: (x @ x - 1, 2 * x),
    )
    assert found.x == pytest.approx([1, 0], abs=1e-6) and found.iterations < 25


def test_smoothing_finds_the_chebyshev_fit():
    grid = np.cos(np.linspace(0, np.pi, 31))
    V, y = np.vander(grid, 3), grid**3

    def worst(c, t):
        value, weights = smooth_max(np.r_[V @ c - y, y - V @ c], t)
        return value, weights @ np.r_[V, -V]

    found = solve_sqp(worst, np.zeros(3), smoothing=0.1)
    assert found.status == "local" and found.objective == pytest.approx(0.25, abs=1e-7)
    assert found.x == pytest.approx([0, 0.75, 0], abs=1e-5)


def test_smooth_functions_do_not_overflow():
    value, slope = smooth_plus([-1e9, 0, 1e9], 1e-3)
    assert value == pytest.approx([0, 1e-3 * np.log(2), 1e9]) and slope.tolist() == [0, 0.5, 1]
    assert smooth_max([-1047, -981, 1891], 1)[1].tolist() == [0, 0, 1]


def test_runs_without_an_answer_say_why():
    def bowl(x):
        return x @ x, 2 * x

    assert solve_sqp(bowl, [1], [[1]], [-1], lower=0).status == "infeasible"
    impossible = solve_sqp(bowl, [1], inequalities=lambda x: (x @ x + 1, 2 * x))
    assert (impossible.status, impossible.x) == ("limit", None)
    assert "does not prove" in impossible.message
    steep = solve_sqp(
        lambda x: (0, 0), [200], inequalities=lambda x: (np.exp(x) - x, np.exp(x) - 1)
    )
    assert (steep.status, steep.x) == ("limit", None)
    assert "wrong gradient" in solve_sqp(lambda x: (x @ x, -x), [1]).message
    assert "undefined" in solve_sqp(lambda x: (np.log(x[0]), 1 / x), [-1]).message
    assert solve_sqp(lambda x: (-x @ x, -2 * x), [1]).status == "unbounded"
    assert solve_sqp(rosenbrock, [-1.2, 1], iteration_limit=3).status == "limit"
    with pytest.raises(InputError, match="objective must return its value and 2 derivatives"):
        solve_sqp(optimize.rosen, [1, 2])


@pytest.mark.parametrize("seed", range(8))
def test_kinks_in_a_problem_agree_with_the_cone_solver(seed):
    rng, x = np.random.default_rng(seed), ao.Variable("x", 4)
    A, b, unit = rng.standard_normal((12, 4)), rng.standard_normal(12), 10.0 ** (seed - 4)
    goals = (
        ao.norm(A @ x - b, 1),
        ao.norm(A @ x - b, np.inf),
        ao.sum(ao.pos(A @ x - b)) + ao.norm(x),
    )
    limits = [ao.max(x) + ao.norm(x - 0.2) <= 0.6, ao.sum(x) >= 0.1]
    problem = ao.Problem(minimize=unit * goals[seed % 3], subject_to=limits)
    found = reference.solve(problem, "sqp")
    assert found.status == "local" and problem.violation(found.x) < 1e-7
    assert found.objective == pytest.approx(reference.solve(problem).objective, rel=1e-6)


def test_starts_outside_the_domain_and_poles_are_avoided():
    x = ao.Variable("x")
    found = reference.solve(ao.Problem(minimize=x - ao.log(x - 3)), "sqp")
    assert found.objective == pytest.approx(4)
    found = reference.solve(ao.Problem(minimize=ao.cos(x) / x + x, subject_to=[x > 0, x <= 9]))
    best = optimize.minimize_scalar(lambda x: np.cos(x) / x + x, bounds=(0.1, 2.5))
    assert (found.status, found.objective) == ("local", pytest.approx(best.fun))


def by_lp(R, beta, target=None, cap=None, aversion=None, lower=0, upper=1):
    T, n = R.shape
    gain = np.r_[R.mean(axis=0), np.zeros(T + 1)]
    risk = np.r_[np.zeros(n), 1, np.full(T, 1 / (T * (1 - beta)))]
    rows, sides = [*np.c_[-R, -np.ones(T), -np.eye(T)]], [0] * T
    for row, side in ((-gain, target and -target), (risk, cap)):
        if side is not None:
            rows, sides = [*rows, row], [*sides, side]
    sign = 1 if cap is None and aversion is None else -1
    cost = risk if sign == 1 else (aversion or 0) * risk - gain
    bounds = [(lower, upper)] * n + [(None, None)] + [(0, None)] * T
    found = optimize.linprog(cost, rows, sides, [np.arange(T + n + 1) < n], 1, bounds)
    return sign * found.fun, sign


@pytest.mark.parametrize("seed", range(20))
def test_the_four_cvar_models_agree_with_the_lp(seed):
    rng, n = np.random.default_rng(seed), 3 + seed % 5
    R = (
        (rng.standard_t(4, (40 + 11 * seed, n)) + 0.2)
        * np.linspace(1, 3, n)
        * 10.0 ** (seed % 5 - 3)
    )
    options = {"beta": (0.95, 0.8, 0.99)[seed % 3]} | (
        {"lower": -0.5, "upper": 0.8} if seed > 15 else {}
    )
    least = by_lp(R, **options)[0]
    models = {}, {"target": R.mean()}, {"cap": least + 0.2 * abs(least)}, {"aversion": 0.1}
    options |= models[seed % 4]
    optimum, sign = by_lp(R, **options)
    found = solve_cvar(R, **options)
    assert found.status == "optimal"
    assert found.objective == pytest.approx(optimum, rel=1e-4)
    assert (sign * (found.history[:, 3] - optimum) <= 1e-8 * R.std()).all()
    assert found.x.sum() == pytest.approx(1, abs=1e-9)
    assert found.variables["cvar"] <= options.get("cap", np.inf) + 1e-8 * R.std()


def test_cvar_splits_the_scenario_at_the_quantile():
    found = solve_cvar(-np.arange(1.0, 11)[:, None], beta=0.75)
    assert (found.objective, found.variables["var"]) == pytest.approx((9.2, 8))


def test_the_generation_example_approaches_the_normal_formula():
    mean, deviation = np.array([37.52, 33.96]), np.array([12.765, 8.25])
    prices = np.random.default_rng(0).normal(mean, deviation, (100_000, 2))
    w = np.linspace([0, 1], [1, 0], 1001)
    formula = 2.0627 * np.linalg.norm(w * deviation, axis=1) - w @ mean
    found = solve_cvar(prices)
    assert found.objective == pytest.approx(formula.min(), rel=5e-3)
    assert found.x == pytest.approx(w[formula.argmin()], abs=0.01) and found.evaluations < 100
    assert solve_cvar(prices, cap=-30).status == "infeasible"
    assert solve_cvar(prices, target=40).status == "infeasible"
    assert solve_cvar(prices, cap=-10).x == pytest.approx([1, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({"beta": 95}, "between 0 and 1"),
        ({"cap": 1, "aversion": 1}, "not both"),
        ({"aversion": -1}, "must not be negative"),
        ({"returns": [1, 2]}, "a row for each scenario"),
        ({"returns": [[1, np.nan]]}, r"returns\[0, 1\] is NaN"),
    ],
)
def test_bad_cvar_input(change, text):
    with pytest.raises(InputError, match=text):
        solve_cvar(**{"returns": np.eye(2)} | change)


def test_every_start_on_a_sphere_converges_quickly():
    v = ao.Variable("v", 3)
    found = reference.solve(ao.Problem(minimize=ao.sum(v), subject_to=[v @ v == 1]), starts=10)
    assert found.objective == pytest.approx(-(3**0.5)) and found.evaluations < 500
