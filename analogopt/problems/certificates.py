"""Evidence that a program is infeasible or unbounded, checked on its own data.

A circuit for such a program drifts for ever. The direction of the drift is only a candidate: a
claim is made when it passes these checks. Scaling multiplies rows and columns by positive numbers,
so a certificate for the scaled program is one for the original.
"""

import numpy as np
from scipy import sparse

from analogopt.arrays import Array, Mask
from analogopt.problems.calculus import walk
from analogopt.problems.expressions import Expression, Linear, Variable
from analogopt.problems.kkt import FLOOR, TOLERANCE, violations
from analogopt.problems.program import Program
from analogopt.problems.quadratic import affine_part

CANCELLATION = 1e-10  # a sum this small beside its terms counts as zero
# Feasible points must be ruled out this far away, in natural units: for linear rows, for others.
REACH = 1e9, 1e6
_NOISE = (0.0, 1e-12, 1e-9, 1e-6, 1e-3)  # levels below which a drift's entries are dropped


def _cleaned(direction: Array) -> list[Array]:
    peak = np.abs(direction).max(initial=0.0)
    if not 0 < peak < np.inf:
        return []
    return [np.where(np.abs(direction) > level * peak, direction / peak, 0.0) for level in _NOISE]


def farkas_certificate(program: Program, x: Array, drift: Array) -> Array | None:
    """The multipliers' drift y, if it shows infeasibility: the convex `y'(g, h)`, which no
    feasible point makes positive, is positive at x and has no slope there."""
    curved, m = _curved_rows(program), program.m
    rows = program.rows
    for y in _cleaned(drift if program.convex_set else drift * ~curved):
        y = np.r_[program.project_dual(y[:m]), y[m:]]
        linear = not y[curved].any()
        at = np.zeros_like(x) if linear else x
        values, jacobian = program.linearize(rows, at)
        reach = _reach(program, y, values, jacobian, at)
        if linear and 10 < reach < REACH[0]:
            y = _polished(jacobian, y)
            y = np.r_[program.project_dual(y[:m]), y[m:]]
            reach = _reach(program, y, values, jacobian, at)
        if reach >= REACH[not linear]:
            return y
    return None


def _reach(
    program: Program, y: Array, values: Array, jacobian: sparse.csr_array, x: Array
) -> float:
    """How far from x the tangent of `y'(g, h)` stays positive."""
    below, used = np.flatnonzero(y[: program.floor.size] < 0), np.flatnonzero(y)
    level = y[used] @ values[used] - y[below] @ program.floor[below]
    terms = np.abs(y[used]) @ (np.abs(values[used]) + abs(jacobian[used]) @ np.abs(x))
    slope = np.abs(jacobian[used].T @ y[used]) @ (1 + np.abs(x))
    # A miss within the feasibility tolerance is no evidence, since data have their rounding too.
    clear = level > 100 * CANCELLATION * terms + TOLERANCE * FLOOR * np.abs(y).sum()
    return level / (slope + 1e-300) if clear else 0.0


def _polished(jacobian: sparse.csr_array, y: Array) -> Array:
    """y with the same support, and without the part of it that has a slope."""
    from scipy.sparse.linalg import lsmr

    used, y = np.flatnonzero(y), y.copy()
    rows = jacobian[used].T
    y[used] -= lsmr(rows, rows @ y[used], atol=1e-12, btol=1e-12, conlim=0, maxiter=5000)[0]
    return y


def _curved_rows(program: Program) -> Mask:
    rows = program.rows
    curved = np.diff(rows.matrix.indptr) > np.diff(affine_part(rows, [program.x])[0].indptr)
    for cone in program.split_cones(curved[: program.m]):
        cone[:] = cone.any()
    return curved


def is_feasible(program: Program, x: Array) -> bool:
    """Whether x meets every row, and is small enough for rounding not to hide a miss."""
    missed = violations(program, program.evaluate(program.rows, x))
    return bool(missed.max(initial=0.0) + 1e-15 * np.abs(x).max() <= TOLERANCE * FLOOR)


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
        if d @ bend < -1e4 * CANCELLATION * np.abs(d) @ bend_terms:
            return d
        # A faint but real curvature would turn the objective round far out, so this test is strict.
        flat = (np.abs(bend) <= 1e-11 * bend_terms).all()
        if flat and form.c @ d < -1e4 * CANCELLATION * np.abs(form.c) @ np.abs(d):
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
