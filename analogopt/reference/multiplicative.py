"""Global minimum of a signed sum of products of affine terms over a polytope (Jing and Gao)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from analogopt.arrays import Array, as_matrix, as_positive, as_vector
from analogopt.errors import InputError, NotApplicable, unknown
from analogopt.reference.branching import BoxTree, FactorTree, Points
from analogopt.reference.mccormick import FEASIBLE, Products
from analogopt.reference.polytope import LinearProgram, Polytope, as_polytope
from analogopt.reference.search import NODE_LIMIT, best_first
from analogopt.reference.solution import TIME_LIMIT, Clock, Solution

RELAXATIONS = ("tight", "published")
GAP = 1e-6
MOST_PRODUCTS = 5000
MOST_FACTORS = 1000
FEW_SQUARES = 8


def solve_multiplicative(
    N: Any,
    n0: Any,
    D: Any,
    d0: Any,
    G: Any = None,
    b: Any = None,
    A: Any = None,
    e: Any = None,
    *,
    weights: Any = 1.0,
    c: Any = 0.0,
    lower: Any = None,
    upper: Any = None,
    relaxation: str = "tight",
    gap: float = GAP,
    node_limit: int = NODE_LIMIT,
    time_limit: float = TIME_LIMIT,
) -> Solution:
    """Minimize `c'x + sum(weights * (Nx + n0) * (Dx + d0))` with `Gx <= b`, `Ax = e` and bounds.

    The polytope must be bounded. `tight` gives each product a variable and splits the factors'
    ranges. `published` is the two-stage relaxation, which halves and reduces boxes of x.
    """
    clock = Clock(time_limit)
    N, D = as_matrix(N, "N"), as_matrix(D, "D")
    if N.shape != D.shape or 0 in N.shape:
        raise InputError(f"N and D need one row for each product, not shapes {N.shape}, {D.shape}")
    p, n = N.shape
    products = Products(
        sparse.vstack([N, D], format="csr"),
        np.r_[as_vector(n0, "n0", p), as_vector(d0, "d0", p)],
        np.arange(p),
        p + np.arange(p),
        as_vector(weights, "weights", p),
        as_vector(c, "c", n),
    )
    region = as_polytope(n, G, b, A, e, lower, upper)
    names = [f"x[{i}]" for i in range(n)]
    return minimize_products(products, region, names, relaxation, gap, node_limit, clock)


def minimize_products(
    products: Products,
    region: Polytope,
    names: Sequence[str],
    relaxation: str,
    gap: float,
    node_limit: int,
    clock: Clock,
) -> Solution:
    """The same on checked input, where products may share factors."""
    if relaxation not in RELAXATIONS:
        raise unknown("relaxation", relaxation, RELAXATIONS)
    gap, region = as_positive(gap, "gap"), region.normalized()
    if products.f.size > MOST_FACTORS:  # each costs two LPs before the search begins
        raise NotApplicable(f"there are more than {MOST_FACTORS:,} factors")
    points = Points(products, region, clock)
    if points.lp.minimize(np.zeros(region.n)) == "infeasible":
        message = "no point meets the linear constraints"
        return Solution("infeasible", "multiplicative", message, seconds=clock.seconds)
    _require_bounded(points.lp, region, names)
    standard, reach = _standardized(products, points)
    if relaxation == "tight" and standard and standard.weight.any():
        squares = standard.as_squares()
        if _prefers(squares, standard):
            standard, reach = _standardized(squares, points)
    if standard is None:
        found = best_first((-np.inf, None), list, points.best, method="multiplicative", clock=clock)
        return replace(found, message="the run ended before the factors' ranges were known")
    if standard.weight.size > MOST_PRODUCTS:
        raise NotApplicable(f"there are more than {MOST_PRODUCTS:,} products")
    size = float(np.abs(standard.weight).sum()) or 1.0
    absolute = max(gap * min(1.0, size), 20 * FEASIBLE * size)
    tree: Any = (FactorTree if relaxation == "tight" else BoxTree)(standard, points, absolute)
    solution = best_first(
        tree.root(-reach, reach),
        tree.branch,
        points.best,
        method="multiplicative",
        absolute=absolute,
        relative=gap / 1000,
        node_limit=node_limit,
        clock=clock,
    )
    return replace(solution, iterations=points.lp.iterations + tree.relaxation.lp.iterations)


def _prefers(squares: Products, stated: Products) -> bool:
    """Only the negative squares need branching, which mostly halves the dimension to search.

    But with many of them, planes on plain variables are worth more, being exact at their bounds.
    """
    negative, before = squares.branching.size, stated.branching.size
    plain = np.diff(stated.F.indptr).max() <= 1
    return negative < before and (not plain or negative <= max(FEW_SQUARES, before // 4))


def _standardized(products: Products, points: Points) -> tuple[Products | None, Array]:
    """The products in factors that run from -1 to 1, and which of those vary at all."""
    low, high = points.ranges(products.F)
    if not np.isfinite([low, high]).all():
        return None, low
    return products.standardized(low + products.f, high + products.f), np.where(
        high > low, 1.0, 0.0
    )


def _require_bounded(lp: LinearProgram, region: Polytope, names: Sequence[str]) -> None:
    below, above = np.isfinite(region.lower), np.isfinite(region.upper)
    suspects = ~below & ~above
    # One LP clears all the variables that are bounded on one side.
    if lp.minimize(above.astype(float) - below) == "unbounded":
        suspects = ~below | ~above
    for i in np.flatnonzero(suspects).tolist():
        for sign, way in ((1.0, "fall"), (-1.0, "grow")):
            if lp.minimize(sign * (np.arange(region.n) == i)) == "unbounded":
                raise NotApplicable(
                    f"the polytope is unbounded: {names[i]} can {way} without limit; "
                    "give it a bound, since the products are relaxed over finite ranges"
                )
