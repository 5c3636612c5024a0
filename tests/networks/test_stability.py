import numpy as np
import pytest
from network_cases import random_case

import analogopt
from analogopt import Netlist, Problem, Variable, blocks, check_stability, simulate
from analogopt.netlist import integrator, place

STABLE = "asymptotically stable"


def run_of(equation, start, t_end=None, **options):
    netlist = Netlist()
    y = integrator(netlist, "y", len(start), **options)
    y.drive(equation(y))
    return simulate(netlist, [start], t_end)


def check_linear(matrix, **options):
    matrix = np.array(matrix, dtype=float)
    return check_stability(run_of(lambda y: matrix @ (y - 1), np.zeros(len(matrix)), **options))


@pytest.mark.parametrize("gain", [1e-6, 1.0, 1e9])
def test_the_figures_of_a_linear_circuit(gain):
    check = check_linear([[-2, 3, 0], [-3, -2, 0], [0, 0, -1e4]], gain=gain)
    assert check.verdict == STABLE and not check.kink
    np.testing.assert_allclose(check.eigenvalues / gain, [-2 + 3j, -2 - 3j, -1e4])
    assert check.decay_rate == pytest.approx(2 * gain)
    assert check.stiffness_ratio == pytest.approx(5000)
    assert check.largest_symmetric == pytest.approx(-2 * gain)


@pytest.mark.parametrize(
    "matrix, verdict, decay",
    [
        ([[-1, 10], [0, -1]], STABLE, 1),  # a double eigenvalue with one eigenvector
        ([[-1e-3, 0], [0, -1e8]], STABLE, 1e-3),
        ([[0, 1], [-1, 0]], "marginal", 0),
        ([[-1, -2], [-2, -4]], "marginal", 0),  # a line of equilibria
        ([[0.5, 1], [-1, 0.5]], "unstable", -0.5),
        ([[-1, 0], [0, 2]], "unstable", -2),
    ],
)
def test_verdicts(matrix, verdict, decay):
    check = check_linear(matrix)
    assert check.verdict == verdict and check.message.startswith(verdict)
    assert check.decay_rate == pytest.approx(decay, rel=1e-6)


def test_a_run_that_rests_on_a_saddle_is_unstable():
    run = run_of(lambda y: y - y**3, [0.0])
    assert run.settled.all() and check_stability(run).verdict == "unstable"
    assert check_stability(run, equilibrium=[0.9]).eigenvalues == pytest.approx([-2])


def test_algebraic_decay_is_marginal_to_first_order():
    assert check_stability(run_of(lambda y: -(y**3), [1.0])).verdict == "marginal"


def test_the_undamped_projection_network_is_marginal():
    x = Variable("x")
    result = analogopt.solve(Problem(minimize=x, subject_to=[x == 1]), "projection", scale=False)
    check = check_stability(result.trajectory)
    assert check.verdict == "marginal" and "did not settle" in check.message
    assert check.eigenvalues == pytest.approx([1j, -1j])
    assert check.equilibrium == pytest.approx([1, -1])


def test_the_symmetric_part_follows_the_trajectory():
    run = run_of(lambda y: -y - y**3, [2.0])
    check = check_stability(run)
    y = np.interp(check.t, run[0].t, run[0].y[:, 0])
    np.testing.assert_allclose(check.symmetric_part, -1 - 3 * y**2)
    assert check.t[0] == 0 and check.t[-1] == run[0].t[-1]


def test_the_projection_network_has_a_negative_semidefinite_symmetric_part_when_convex():
    circuit = analogopt.compile(random_case("nlp", 0).problem, "projection")
    assert check_stability(simulate(circuit, circuit.starts(1))).largest_symmetric < 1e-10


def test_a_kink_that_is_stable_on_one_side_only_is_not_called_stable():
    check = check_stability(run_of(lambda y: 2 * y.pos() - y, [-1.0]))
    assert check.verdict == "undecided" and check.kink and check.decay_rate == pytest.approx(-1)


def test_a_kink_across_which_the_distance_falls_is_stable():
    check = check_stability(run_of(lambda y: -2 * y.pos() - y, [1.0]))
    assert check.verdict == STABLE and check.kink and check.decay_rate == pytest.approx(1)


def test_a_sharp_bend_is_no_kink():
    result = analogopt.solve(analogopt.load("minimax-cb3"), minimax="entropy", p=1e5)
    check = check_stability(result.trajectory)
    assert check.verdict == STABLE and not check.kink


def test_a_state_that_is_held_at_its_limit_is_no_neutral_mode():
    check = check_stability(run_of(lambda y: np.array([-1, 1]) - 3 * y, [1.0, 1.0], lower=0))
    assert check.verdict == STABLE and "1 state is held" in check.message
    assert check.eigenvalues == pytest.approx([-3])


@pytest.mark.parametrize(
    "equation, t_end",
    [
        (lambda y: 0 * y + 1, None),
        (lambda y: (-y).through(blocks.Function, "exp"), 10.0),
        (lambda y: place(y.netlist, blocks.Sine()) - y, 10.0),
    ],
)
def test_without_an_equilibrium_there_is_no_verdict(equation, t_end):
    check = check_stability(run_of(equation, [0.0], t_end))
    assert check.verdict == "undecided" and "no equilibrium" in check.message
    assert check.decay_rate is None and not check.eigenvalues.size


def test_a_large_circuit_is_skipped_and_says_so():
    run = run_of(lambda y: -y, np.ones(5000), 1.0)
    check = check_stability(run)
    assert check.verdict == "skipped" and "max_states" in check.message
    assert check.largest_symmetric is None


def test_something_else_than_a_run_is_refused():
    with pytest.raises(analogopt.InputError, match="expected a run"):
        check_stability(Netlist())
