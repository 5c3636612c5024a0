"""Single runs beside two more Python simulators, Diffrax and PathSim.

All are at rtol 1e-6 and atol 1e-9, with an exact Jacobian, and each peer with the faster of two of
its stiff methods. Diffrax's compilation is not timed. PathSim takes minutes.

    python benchmarks/simulators.py
"""

from functools import partial
from types import SimpleNamespace

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pathsim.blocks
import pathsim.solvers
from circuits import main_cases
from ensemble import ATOL, RTOL, error, reference, run_ours, timed

jax.config.update("jax_enable_x64", True)
JAX = SimpleNamespace(join=jnp.hstack, exp=jnp.exp, maximum=jnp.maximum, matrix=jnp.asarray)


def with_diffrax(case, solver):
    term = diffrax.ODETerm(lambda t, y, _: case.equations(y, JAX))
    options = {"stepsize_controller": diffrax.PIDController(RTOL, ATOL), "max_steps": 10**6}
    solve = jax.jit(
        lambda y: diffrax.diffeqsolve(term, solver, 0, case.t_end, None, y, **options).ys
    )
    solve(np.zeros(case.circuit.states))
    return lambda y: np.asarray(solve(y))


def with_pathsim(case, solver):
    def run(y):
        f = case.equations
        block = pathsim.blocks.ODE(lambda x, u, t: f(x), y.copy(), lambda x, u, t: f.jacobian(x))
        tolerances = {"tolerance_lte_rel": RTOL, "tolerance_lte_abs": ATOL}
        simulation = pathsim.Simulation(
            [block], [], dt=1e-6, Solver=solver, log=False, **tolerances
        )
        simulation.run(case.t_end)
        return block.engine.get()[None]

    return run


def main():
    print(
        "| Circuit | Our ms | Our error | Diffrax error | PathSim error "
        "| Times Diffrax | Times PathSim |"
    )
    print("|---" * 7 + "|")
    for case in main_cases()[:2]:
        start = case.circuit.starts(1, seed=1)
        exact = reference(case, start)
        ours = timed(partial(run_ours, case, start), 5)
        peers = [
            min(
                (timed(partial(make(case, solver), start[0]), 2) for solver in solvers),
                key=lambda r: r[1],
            )
            for make, solvers in (
                (with_diffrax, (diffrax.Kvaerno5(), diffrax.Kvaerno3())),
                (with_pathsim, (pathsim.solvers.GEAR52A, pathsim.solvers.ESDIRK43)),
            )
        ]
        errors = " | ".join(f"{error(final, exact):.0e}" for final, _ in (ours, *peers))
        ratios = " | ".join(f"{seconds / ours[1]:,.0f}" for _, seconds in peers)
        print(f"| {case.name} | {1e3 * ours[1]:.2f} | {errors} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
