"""Evidence that a program is infeasible or unbounded, checked on its own data.

A circuit for such a program drifts for ever. The direction of the drift is only a candidate: a
claim is made when it passes these checks. Scaling multiplies rows and columns by positive numbers,
so a certificate for the scaled program is one for the original.
"""

import numpy as np

from analogopt.arrays import Array, Mask
from analogopt.problems.calculus import walk
from analogopt.problems.expressions import Expression, Linear, Variable, stack
from analogopt.problems.kkt import FLOOR, TOLERANCE, violations
from analogopt.problems.program import Program
from analogopt.problems.quadratic import affine_part

CANCELLATION = 1e-7  # a sum this small beside its terms counts as zero
REACH = 1e6  # times the size of x, within which a feasible point must be ruled out
_NOISE = (0.0, 1e-12, 1e-9, 1e-6, 1e-3)  # levels below which a drift's entries are dropped


def _cleaned(direction: Array) -> list[Array]:
    peak = np.abs(direction).max(initial=0.0)
    if not 0 < peak < np.inf:
        return []
    return [np.where(np.abs(direction) > level * peak, direction / peak, 0.0) for level in _NOISE]


def farkas_certificate(program: Program, x: Array, drift: Array) -> Array | None:
    """The multipliers' drift y, if it shows infeasibility: the convex `y'(g, h)`, which no
    feasible point makes positive, is positive at x and has no slope there."""
    values, jacobian = program.linearize(stack([program.g, program.h]), x)
    scalar, m = program.floor.size, program.m
    if not program.convex_set:
        drift = drift * ~_curved_rows(program)
    for y in _cleaned(drift):
        y = np.r_[program.project_dual(y[:m]), y[m:]]
        below, used = np.flatnonzero(y[:scalar] < 0), np.flatnonzero(y)
        level = y[used] @ values[used] - y[below] @ program.floor[below]
        terms = np.abs(y[used]) @ (np.abs(values[used]) + abs(jacobian[used]) @ np.abs(x))
        slope = np.abs(jacobian[used].T @ y[used])
        if level > CANCELLATION * terms and level > REACH * slope @ (1 + np.abs(x)):
            return y
    return None


def _curved_rows(program: Program) -> Mask:
    rows = stack([program.g, program.h])
    curved = np.diff(rows.matrix.indptr) > np.diff(affine_part(rows, [program.x])[0].indptr)
    for cone in program.split_cones(curved[: program.m]):
        cone[:] = cone.any()
    return curved


def is_feasible(program: Program, x: Array) -> bool:
    """Whether x meets every row, however large its terms."""
    values = program.evaluate(stack([program.g, program.h]), x)
    return bool((violations(program, values) <= TOLERANCE * FLOOR + 1e-14 * np.abs(x).max()).all())


def descent_ray(program: Program, drift: Array) -> Array | None:
    """The drift d of x, if it is a ray along which a feasible point stays feasible while the
    objective falls without limit. The caller must know of a feasible point."""
    G, _, A, _ = program.matrices
    form, scalar = program.quadratic, program.floor.size
    inside = [program.g, program.h, *([] if form.rest is None else [form.rest])]
    for d in _cleaned(drift):
        if not _constant_along(inside, program.x, d):
            continue
        along, terms = np.r_[G @ d, A @ d], np.r_[abs(G) @ np.abs(d), abs(A) @ np.abs(d)]
        missed = violations(program, along)
        missed[:scalar] = np.where(
            np.isfinite(program.floor), np.abs(along[:scalar]), missed[:scalar]
        )
        if (missed > CANCELLATION * terms).any():
            continue
        bend, bend_terms = form.Q @ d, abs(form.Q) @ np.abs(d)
        if d @ bend < -1e3 * CANCELLATION * np.abs(d) @ bend_terms:
            return d
        # A faint but real curvature would turn the objective round far out, so this test is strict.
        flat = (np.abs(bend) <= 1e-11 * bend_terms).all()
        if flat and form.c @ d < -1e3 * CANCELLATION * np.abs(form.c) @ np.abs(d):
            return d
    return None


def _constant_along(roots: list[Expression], x: Variable, d: Array) -> bool:
    """Whether no atom under `roots` changes along d."""
    for node in walk(roots):
        if not isinstance(node, Linear | Variable):
            for arg in node.args:
                matrix = affine_part(arg, [x])[0]
                if (np.abs(matrix @ d) > 1e-11 * (abs(matrix) @ np.abs(d))).any():
                    return False
    return True
