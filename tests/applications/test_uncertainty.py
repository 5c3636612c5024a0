"""Chance, robust and regret models, against the shipped cases, sampling and enumeration."""

import itertools

import numpy as np
import pytest
from commands import analogopt_command
from scipy import optimize, stats

import analogopt as ao

TIMES = np.array([[10, 5], [4, 10], [1, 1.5]])
TIMES_STD = np.array([[6, 4], [4, 7], [2, 3]])
CAPACITY, CAPACITY_STD = np.array([2500, 2000, 450]), np.array([500, 400, 50])
PROFIT = np.array([50, 100])
COVARIANCE = np.array([[4.0, 1.5, -1.0], [1.5, 2.0, 0.5], [-1.0, 0.5, 9.0]])


def solved(**parts):
    result = ao.solve(ao.Problem(**parts))
    assert result.optimal and result.convex
    return result


def load(tmp_path, text, **data):
    (tmp_path / "case.toml").write_text(text, encoding="utf-8")
    return ao.load(tmp_path / "case.toml", data=data)


@pytest.mark.parametrize(
    ("case", "times", "capacity", "k2"),
    [
        ("chance-times", True, False, 0),
        ("chance-capacity", False, True, 0),
        ("chance-profit", False, False, 1),
        ("chance-all", True, True, 1),
        ("chance-all-averse", True, True, -1),
    ],
)
def test_machine_shop_from_means_and_deviations(case, times, capacity, k2, expected):
    x = ao.Variable("x", 2, lower=0)
    A = ao.Normal(TIMES, std=TIMES_STD) if times else TIMES
    b = ao.Normal(CAPACITY, std=CAPACITY_STD) if capacity else CAPACITY
    profit = ao.Normal(PROFIT, std=[20, 50]) @ x
    rows = ao.chance(A @ x <= b, z=2.33) if times or capacity else A @ x <= b
    problem = ao.Problem(maximize=ao.expected(profit) + k2 * ao.std(profit), subject_to=rows)
    result = ao.solve(problem, starts=8 if k2 > 0 else None)
    assert result.objective == pytest.approx(expected[case]["objective"], rel=1e-6)
    assert result.x == pytest.approx(list(expected[case]["x"].values()), abs=1e-3)
    assert result.convex == (expected[case]["kind"] == "convex")


@pytest.mark.parametrize("probability", [0.5, 0.9, 0.99])
def test_sampling_confirms_the_probability_with_correlated_sides(probability):
    x, mean = ao.Variable("x", 2, lower=0), [10.0, 5.0, 40.0]
    r = ao.Normal(mean, covariance=COVARIANCE)
    row = ao.chance(r[2] >= r[:2] @ x, probability)
    point = solved(maximize=x @ [3, 2], subject_to=row).x
    draws = np.random.default_rng(0).multivariate_normal(mean, COVARIANCE, 400_000)
    assert np.mean(draws[:, :2] @ point <= draws[:, 2]) == pytest.approx(probability, abs=3e-3)


def test_each_row_of_a_matrix_keeps_its_promise_and_joint_rows_keep_theirs():
    x, random = ao.Variable("x", 2, lower=0), np.random.default_rng(1)
    rows = ao.Normal(TIMES, std=TIMES_STD) @ x <= ao.Normal(CAPACITY, std=CAPACITY_STD)
    A = random.normal(TIMES, TIMES_STD, (200_000, 3, 2))
    b = random.normal(CAPACITY, CAPACITY_STD, (200_000, 3))
    each, together = (
        A @ solved(maximize=PROFIT @ x, subject_to=ao.chance(rows, 0.9, joint=joint)).x <= b
        for joint in (False, True)
    )
    assert each.mean(axis=0).min() == pytest.approx(0.9, abs=3e-3)
    assert each.all(axis=1).mean() < 0.89
    assert together.mean(axis=0).min() == pytest.approx(1 - 0.1 / 3, abs=2e-3)
    assert together.all(axis=1).mean() >= 0.9


def test_the_three_forms_of_a_matrixs_covariance():
    x, V = ao.Variable("x", 2), COVARIANCE[:2, :2]
    point = np.array([0.7, -2.0])
    for given, factors in (
        (V, [1, 1, 1]),
        ([V, 2 * V, 0 * V], [1, 2, 0]),
        (np.kron(COVARIANCE, V), [4, 2, 9]),
    ):
        spread = ao.std(ao.Normal(TIMES, covariance=given) @ x)
        values = [ao.Problem(minimize=row, variables=[x]).value(point) for row in spread]
        assert values == pytest.approx(np.sqrt(np.array(factors) * (point @ V @ point)))


def test_one_datum_used_twice_is_one_random_number():
    x, a = ao.Variable("x"), ao.Normal(3, std=2)
    spread = ao.std(a * x + 2 * a / x - a - ao.Normal(0, std=12))
    assert ao.Problem(minimize=spread).value([2.0]) == pytest.approx(np.hypot(2 * 2, 12))


def test_singular_and_indefinite_covariances():
    x = ao.Variable("x", 2, lower=0, upper=10)
    a = ao.Normal([1, 1], covariance=[[1, -1], [-1, 1]])
    result = solved(maximize=x @ [1.0, 1.1], subject_to=ao.chance(a @ x <= 4, 0.99))
    assert result.x == pytest.approx([2, 2], abs=1e-6)  # the tip of the cone
    with pytest.raises(ao.InputError, match="indefinite: its smallest eigenvalue is -1"):
        ao.Normal([1, 1], covariance=[[1, 2], [2, 1]])


CENTER = np.array([2.0, 1.0, -1.5])
AXES = np.array([[0.5, 0.1], [0.0, 0.3], [0.2, -0.4]])
CORNERS = np.array(list(itertools.product([-1.0, 1.0], repeat=3)))
ANGLES = np.linspace(0, 2 * np.pi, 4000)
CIRCLE = np.c_[np.cos(ANGLES), np.sin(ANGLES)]
POINTS = CENTER + np.random.default_rng(2).normal(0, 0.4, (6, 3))
SETS = {
    "scenarios": (lambda: ao.Scenarios(POINTS), POINTS),
    "hull": (lambda: ao.Hull(POINTS), POINTS),
    "box": (lambda: ao.Box(CENTER, radius=[0.5, 0, 0.2]), CENTER + CORNERS * [0.5, 0, 0.2]),
    "ends": (lambda: ao.Box(lower=CENTER - 0.1, upper=CENTER + 0.5), CENTER + 0.2 + 0.3 * CORNERS),
    "1-ball": (
        lambda: ao.Ball(CENTER, radius=0.6, norm=1),
        CENTER + 0.6 * np.r_[np.eye(3), -np.eye(3)],
    ),
    "2-ball": (lambda: ao.Ball(CENTER, radius=1.5, matrix=AXES), CENTER + 1.5 * CIRCLE @ AXES.T),
    "inf-ball": (
        lambda: ao.Ball(CENTER, radius=0.8, norm="inf", matrix=AXES),
        CENTER + 0.8 * CORNERS[:, :2] @ AXES.T,
    ),
    "ellipsoid": (
        lambda: ao.Ellipsoid(CENTER, covariance=AXES @ AXES.T, radius=2),
        CENTER + 2 * CIRCLE @ AXES.T,
    ),
}


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("lower", [-3, 0])
def test_robust_rows_hold_for_members_and_give_nothing_away(name, lower):
    make, extremes = SETS[name]
    x, gain = ao.Variable("x", 3, lower=lower, upper=3), np.array([3.0, 1.0, -2.0])
    result = solved(maximize=gain @ x, subject_to=ao.robust(make() @ x <= 2))
    mixtures = np.random.default_rng(3).dirichlet(np.full(len(extremes), 0.3), 300)
    assert (np.r_[extremes, mixtures @ extremes] @ result.x).max() <= 2 + 1e-6
    best = optimize.linprog(-gain, extremes, np.full(len(extremes), 2), bounds=(lower, 3))
    assert result.objective == pytest.approx(-best.fun, rel=1e-5)


@pytest.mark.parametrize("name", SETS)
def test_robust_objectives_are_the_worst_member(name):
    make, extremes = SETS[name]
    x, point = ao.Variable("x", 3), np.array([1.0, -2.0, 0.5])
    cost = 2 * (make() @ x) - 1
    values = 2 * extremes @ point - 1
    assert ao.Problem(minimize=ao.highest(cost)).value(point) == pytest.approx(values.max(), 1e-5)
    assert ao.Problem(maximize=ao.lowest(cost)).value(point) == pytest.approx(values.min(), 1e-5)


def test_scenarios_vary_together_and_may_enter_nonlinearly():
    x = ao.Variable("x", lower=0)
    a, b = ao.Scenarios([1.0, 4.0]), ao.Scenarios([3.0, 20.0])
    assert solved(maximize=x, subject_to=ao.robust(a * x <= b)).objective == pytest.approx(3)
    y, site = ao.Variable("y", 2), ao.Scenarios([[0, 0], [4, 0], [2, 1]])
    for distance, least in ((ao.norm(y - site), 2), (ao.sum((y - site) ** 2), 4)):
        assert solved(minimize=ao.highest(distance)).objective == pytest.approx(least)


def test_a_box_on_a_matrix_shares_one_absolute_value_for_each_variable():
    x, random = ao.Variable("x", 3), np.random.default_rng(4)
    center, radius = random.normal(size=(10, 3)), random.uniform(0, 0.3, (10, 3))
    band = ao.Constraint(ao.Box(center, radius=radius) @ x, -2, 1)
    result = solved(maximize=ao.sum(x), subject_to=ao.robust(band))
    assert result.circuit.program.n == 6
    reach = radius @ np.abs(result.x)
    excess = np.r_[center @ result.x + reach - 1, -2 - center @ result.x + reach]
    assert excess.max() == pytest.approx(0, abs=1e-7)


def tracking_regret(**options):
    w = ao.Variable("w", 3, lower=0)
    S = [[0.1764, 0.09702, 0], [0.09702, 0.1089, 0], [0, 0, 0]]
    rows = [ao.sqrt(ao.quad(w - [0.5, 0.5, 0], S)) <= 0.1, ao.sum(w) == 1]
    mu = ao.Scenarios([[6, 4, 0], [4, 6, 0], [5, 5, 0]])
    return ao.solve(ao.regret(maximize=mu @ w, subject_to=rows, **options))


def test_regret_reproduces_the_tracking_case(expected):
    found = tracking_regret()
    assert found.optimal and found.x == pytest.approx([0.5, 0.5, 0], abs=1e-6)
    assert found.objective == pytest.approx(expected["tracking-error"]["objective"] - 5, rel=1e-6)
    rounded = tracking_regret(best=[5.662, 5.662, 5])
    assert rounded.objective == pytest.approx(expected["tracking-regret"]["objective"], rel=1e-6)


def test_regret_within_a_level():
    point = tracking_regret(level=0.75)
    assert point.optimal
    assert (np.array([[6, 4, 0], [4, 6, 0]]) @ point.x).min() >= 5.66205 - 0.75 - 1e-5
    assert tracking_regret(level=0.6).status == "infeasible"


def test_regret_names_a_scenario_without_an_optimum():
    x = ao.Variable("x", lower=0)
    with pytest.raises(ao.InputError, match=r"scenario 2.*unbounded"):
        ao.regret(minimize=ao.Scenarios([1, -1]) * x)


SHOP = """
maximize = "profit @ x"
[variables]
x = { size = 2, lower = 0 }
[data]
margin = 2.33
times = [[10, 5], [4, 10], [1, 1.5]]
[random]
A = { mean = "times", std = [[6, 4], [4, 7], [2, 3]] }
b = { mean = [2500, 2000, 450], std = [500, 400, 50] }
profit = { mean = [50, 100], covariance = [[400, 0], [0, 2500]] }
[[chance]]
subject_to = "A @ x ≤ b"
z = "margin"
[objective]
std = -1
"""


def test_chance_tables(tmp_path, expected):
    result = ao.solve(load(tmp_path, SHOP))
    assert result.objective == pytest.approx(expected["chance-all-averse"]["objective"], rel=1e-6)
    assert result.problem.constraints[0].text == "A @ x ≤ b"
    assert ao.solve(load(tmp_path, SHOP, margin=1)).objective > 1.5 * result.objective

    quantile = ao.solve(load(tmp_path, SHOP.replace("std = -1", "probability = 0.8")))
    mean, spread = PROFIT @ quantile.x, np.hypot(*quantile.x * [20, 50])
    assert stats.norm.sf(quantile.objective, mean, spread) == pytest.approx(0.8)


def test_robust_tables(tmp_path):
    text = """
    minimize = "c @ x"
    subject_to = ["2 <= A @ x + 1 <= 9", "a @ x >= 1"]
    [variables]
    x = { size = 2, lower = 0 }
    [robust]
    c = { set = "hull", values = [[1, 3], [2, 1]] }
    A = { set = "box", center = [[2, 1], [1, 3]], radius = 0.5 }
    a = { set = "ball", center = [1, 1], radius = 0.5, norm = "inf" }
    """
    # On x >= 0 the last row is x1 + x2 >= 2, and the two costs meet at (4/3, 2/3).
    result = ao.solve(load(tmp_path, text))
    assert result.optimal and result.objective == pytest.approx(10 / 3)


def test_regret_in_a_file_from_the_command_line(tmp_path):
    text = """
    minimize = "cost @ x"
    subject_to = "sum(x) == 1"
    [variables]
    x = { size = 2, lower = 0 }
    [robust]
    cost = { set = "scenarios", values = [[1, 4], [11, 10]] }
    [objective]
    regret = true
    """
    (tmp_path / "regret.toml").write_text(text)
    answer = analogopt_command("solve", tmp_path / "regret.toml", "--json").json
    assert answer["objective"] == pytest.approx(0.75)
    assert answer["variables"]["x"] == pytest.approx([0.75, 0.25])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('z = "margin"', "probability = 99", r"chance\[0\]: probability must be at least 0.5"),
        ('z = "margin"', "", "give either probability or z"),
        ('z = "margin"', "probabilty = 0.9", "did you mean 'probability'"),
        ("A @ x ≤ b", "A @ x == b", "an equation cannot hold"),
        ("A @ x ≤ b", "0 <= A @ x <= b", "set joint"),
        ("A @ x ≤ b", "0 <= A @ x <= 5", "set joint"),
        ("A @ x ≤ b", "x <= 4", "needs random data"),
        ("A @ x ≤ b", "A @ x <= b^2", "must enter linearly"),
        ("A @ x ≤ b", "A @ x <= q", "column 10 .* unknown name 'q'"),
        ("[500, 400, 50]", "[500, 400]", r"random.b: std has shape \(2,\)"),
        ("[500, 400, 50]", "-1", "std must not be negative"),
        ("[[400, 0], [0, 2500]]", "[[1, 3], [3, 1]]", "random.profit: .*smallest eigenvalue is -2"),
        ("[[400, 0], [0, 2500]]", "[[1, 0.5], [0, 1]]", "not symmetric"),
        ('mean = "times"', 'mean = "x"', r"may depend on \[data\] alone"),
        ('mean = "times",', "", "random.A: mean is missing"),
        ("b = {", "x = {", "random.x: this name is already in use"),
        ("[variables]", 'subject_to = "A @ x <= b"\n[variables]', r"belongs in a \[\[chance\]\]"),
        ("std = -1", "level = 1", "level needs regret = true"),
        ("std = -1", "regret = true", "scenarios"),
        ("std = -1", "std = -1\nz = 2", "give either mean and std"),
        ("profit @ x", "sum(x)", r"std needs an objective with data from \[random\]"),
        ("[objective]", '[robust]\nu = { set = "cube" }\n[objective]', "unknown set 'cube'"),
        (
            "[objective]",
            '[robust]\nu = { set = "box", lower = 2, upper = 1 }\n[objective]',
            "above",
        ),
    ],
)
def test_faults_in_a_file_are_named(tmp_path, old, new, message):
    assert old in SHOP
    with pytest.raises(ao.InputError, match=message):
        load(tmp_path, SHOP.replace(old, new))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda x: ao.Problem(minimize=ao.Normal(1, std=1) * x), "cannot stand in a problem"),
        (lambda x: ao.robust(ao.Normal(1, std=1) * x <= 1), "no worst case"),
        (lambda x: ao.robust(ao.exp(ao.Hull([1, 2]) * x) <= 1), "must enter linearly"),
        (lambda x: ao.robust(ao.Scenarios([1, 2]) * x <= ao.Scenarios([1, 2, 3])), "2 scenarios"),
        (lambda x: ao.chance(True, 0.9), "expected a comparison"),
        (lambda x: ao.Ball([1, 2], radius=1, norm=3), "norm must be 1, 2 or inf"),
        (lambda x: ao.Ball([1, 2], radius=1, matrix=np.eye(3)), "a row for each"),
        (lambda x: ao.Box([1, 2], lower=0), "give either center and radius"),
    ],
)
def test_faults_in_python_are_named(build, message):
    with pytest.raises(ao.InputError, match=message):
        build(ao.Variable("x"))
