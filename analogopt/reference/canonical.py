"""Write a convex problem as a cone program: one variable and one cone for each curved term.

A cone such as `|(t - 1, 2z)| <= t + 1` loses its digits when z is far from 1. So, given a point
near the answer, every variable and cone is measured in the sizes that it has there.
"""

from dataclasses import dataclass, field
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from analogopt.arrays import Array, Indices, diagonal, selection
from analogopt.errors import NotApplicable
from analogopt.problems import atoms
from analogopt.problems.calculus import evaluate_all
from analogopt.problems.convexity import Curvature, curvatures
from analogopt.problems.expressions import (
    Expression,
    Linear,
    Variable,
    add,
    as_linear,
    broadcast,
    constant_of,
    stack,
    take,
    total,
    transform,
)
from analogopt.problems.intervals import Intervals, intervals, variable_box
from analogopt.problems.problem import Problem
from analogopt.problems.quadratic import (
    affine_part,
    is_affine,
    is_quadratic_atom,
    split_quadratic,
    square_root,
)
from analogopt.reference.convex import Cones
from analogopt.reference.polytope import Polytope


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """The user's variables and rows come first. `units * x` is in the user's units."""

    Q: sparse.csr_array
    c: Array
    constant: float
    region: Polytope
    cones: Cones | None
    units: Array


def canonical(problem: Problem, near: Array | None = None) -> ConeProgram:
    """The cone program of a problem whose convexity is established."""
    rows, goal = problem.rows, problem.sign * problem.objective
    found = intervals([goal, rows.body], variable_box(problem.constraints))
    writer = _Writer(problem, found, curvatures([goal, rows.body], found), near)
    if near is not None:
        writer.values = evaluate_all([goal, rows.body], problem.variables, near)
    form = split_quadratic(goal, problem.variables)
    rest = writer.over(stack([0.0 if form.rest is None else form.rest]))
    side = np.where(np.isfinite(rows.upper), 1.0, -1.0)
    body = side * writer.over(side * rows.body) if side.size else rows.body
    while writer.pending:
        writer.define(*writer.pending.pop())

    variables = [*problem.variables, *writer.units]
    own = np.ones(problem.size) if near is None else np.maximum(np.abs(near), writer.floor)
    units = np.concatenate([own, *writer.units.values()])
    D, extra = diagonal(units), units.size - problem.size
    A, offset = affine_part(stack([body, *writer.rows]), variables)
    more = offset.size - side.size
    region = Polytope(
        A @ D,
        np.r_[rows.lower, np.full(more, -np.inf)] - offset,
        np.r_[rows.upper, np.zeros(more)] - offset,
        np.r_[problem.lower, np.full(extra, -np.inf)] / units,
        np.r_[problem.upper, np.full(extra, np.inf)] / units,
    )
    cost, (constant,) = affine_part(rest, variables)
    Q = form.Q.copy()
    Q.resize(D.shape)
    c = np.r_[form.c, np.zeros(extra)] + cost.toarray()[0]
    M, shift = affine_part(stack(writer.cones), variables)
    cones = Cones(M @ D, shift, writer.kinds) if writer.kinds else None
    return ConeProgram(D @ Q @ D, c * units, form.constant + constant, region, cones, units)


@dataclass
class _Writer:
    problem: Problem
    found: Intervals
    known: dict[Expression, Curvature]
    near: Array | None
    values: dict[Expression, Array] = field(default_factory=dict)  # at `near`
    units: dict[Variable, Array] = field(default_factory=dict)  # of the added variables
    rows: list[Expression] = field(default_factory=list)  # each <= 0
    cones: list[Expression] = field(default_factory=list)
    kinds: list[Any] = field(default_factory=list)
    pending: list[tuple[Expression, Indices, Variable]] = field(default_factory=list)
    stand_ins: dict[tuple[Expression, bytes], Variable] = field(default_factory=dict)

    @property
    def floor(self) -> float:
        """What counts as the size of a quantity that happens to vanish at the point."""
        return 1.0 if self.near is None else min(float(np.abs(self.near).max()) or 1.0, 1.0)

    def size(self, node: Expression, used: Indices | None = None, least: float = 1.0) -> Array:
        """The magnitudes at the point, of at least `least` times the floor."""
        value = np.abs(self.values.get(node, np.ones(node.size)))
        value = np.where(np.isfinite(value), value, 1.0)[slice(None) if used is None else used]
        return np.clip(value, least * self.floor, 1e100)

    def variable(self, units: Any) -> Variable:
        t = Variable(f"t{len(self.units)}", np.size(units))
        self.units[t] = np.array(units, dtype=float, ndmin=1)
        return t

    def over(self, vector: Expression) -> Expression:
        """An affine expression that is at least the convex `vector`, and can equal it."""
        form = as_linear(vector)
        if is_affine(form):
            return form
        # Rows such as x^2 + x*y + y^2 are convex only as a whole.
        whole = np.zeros(form.size, bool)
        for matrix, arg in form.terms:
            if is_quadratic_atom(arg):
                convex, concave = self.known[arg]
                whole |= (matrix > 0) @ ~convex | (matrix < 0) @ ~concave
        if not whole.any():
            return self._term_by_term(form)
        plain, mixed = np.flatnonzero(~whole), np.flatnonzero(whole)
        parts = [self._term_by_term(take(form, plain))] if plain.size else []
        parts += [self._as_a_whole(take(form, row)) for row in mixed]
        return take(stack(parts), np.argsort(np.r_[plain, mixed]))

    def _term_by_term(self, form: Linear) -> Expression:
        parts: list[Any] = [form.offset]
        for matrix, arg in form.terms if form.args else []:
            if isinstance(arg, Variable):
                parts.append(transform(matrix, arg))
                continue
            used = np.unique(matrix.indices)
            if (key := (arg, used.tobytes())) not in self.stand_ins:
                self.stand_ins[key] = self.variable(self.size(arg, used))
                self.pending.append((arg, used, self.stand_ins[key]))
            parts.append(transform(matrix[:, used], self.stand_ins[key]))
        return add(parts)

    def _as_a_whole(self, scalar: Expression) -> Expression:
        form, x = split_quadratic(scalar, self.problem.variables), stack(self.problem.variables)
        F = _root(form.Q / 2)
        length = 1.0 if self.near is None else max(float(np.linalg.norm(F @ self.near)), self.floor)
        t = self.variable(length**2)
        self._square(transform(F, x), t, 1.0, length, 1.0)
        rest = 0.0 if form.rest is None else self._term_by_term(stack([form.rest]))
        return t + x @ form.c + form.constant + rest

    def _argument(self, arg: Expression, entries: Indices | None = None) -> Expression:
        """A stand-in on the side that the argument's curvature allows."""
        entries = np.arange(arg.size) if entries is None else entries
        side = np.where(self.known[arg][0][entries], 1.0, -1.0)
        return side * self.over(side * take(arg, entries))

    def define(self, atom: Expression, used: Indices, t: Variable) -> None:
        """Put t above the entries `used` of a convex atom, or below those of a concave one."""
        arg = atom.args[0]
        match atom:
            case atoms.Apply(function="exp"):
                unit = self.size(atom, used, 1e-30)
                self.units[t] = unit
                self._exponential(self._argument(arg, used) - np.log(unit), 1.0, t / unit)
            case atoms.Apply(function="log"):
                self.units[t], unit = np.ones(t.size), self.size(arg, used, 1e-6)
                self._exponential(t - np.log(unit), 1.0, self._argument(arg, used) / unit)
            case atoms.Apply(function="softplus"):
                self.rows.append(self._exp(self._argument(arg, used) - t) + self._exp(-t) - 1)
            case atoms.Apply(function="abs" | "pos" as name):
                z = self._argument(arg, used)
                self.rows += [z - t, -z - t if name == "abs" else -t]
            case atoms.Power(exponent=p):
                self._power(arg, used, p, t)
            case atoms.Quotient() if (top := constant_of(arg)) is not None:
                reciprocal = self.variable(np.ones(used.size))
                self._power(atom.args[1], used, -1.0, reciprocal)
                self.units[t] = (np.abs(top[used]) + (top[used] == 0)) * self.units[reciprocal]
                side = np.where(self.known[atom][0][used], 1.0, -1.0)
                self.rows.append(side * (top[used] * reciprocal - t))
            case atoms.Product():  # z log z, the only product with a curvature of its own
                factor = next(arg for arg in atom.args if is_affine(arg))
                z, unit = take(factor, used), self.size(factor, used, 1e-3)
                self._exponential((np.log(unit) * z - t) / unit, z / unit, 1.0)
            case atoms.Quad():
                sign = 1.0 if self.known[atom][0][0] else -1.0
                w = transform(_root(sign * atom.matrix), self._argument(arg))
                self.units[t] = self.size(atom, least=self.floor * 1e-3)
                self._square(w, sign * t, 1.0, self.units[t] ** 0.5, 1.0)
            case atoms.Norm():
                self._second_order(stack([t, self._argument(arg)]) / self.units[t])
            case atoms.SquareOver(args=(w, d)):
                length, unit = self.size(w).max(keepdims=True), self.size(d, least=1e-3)
                self.units[t] = length**2 / unit
                self._square(self._argument(w), t, self._argument(d), length, unit)
            case atoms.Max():
                self.rows.append(self._argument(arg) - t)
            case atoms.LogSumExp():
                self.rows.append(total(self._exp(self._argument(arg) - t)) - 1)
            case _:
                raise NotApplicable(f"no cone stands for a term of kind {type(atom).__name__}")

    def _exp(self, z: Expression) -> Expression:
        t = self.variable(np.ones(z.size))
        self._exponential(z, 1.0, t)
        return t

    def _exponential(self, z: Any, y: Any, t: Any) -> None:
        """`y exp(z / y) <= t`."""
        self._triples(clarabel.ExponentialConeT(), z, y, t)

    def _power(self, base: Expression, used: Indices, p: float, stand_in: Variable) -> None:
        unit = self.size(base, used, 1.0 if p > 1 else 1e-6)
        self.units[stand_in] = np.exp(np.clip(p * np.log(unit), -200, 200))
        z = self._argument(base, used) / self.units[stand_in] ** (1 / p)
        t = stand_in / self.units[stand_in]
        if p % 1 == 0:
            # On the negative side an integer power is that of -z, up to its sign.
            side = np.where(self.found[base][1][used] <= 0, -1.0, 1.0)
            z, t = side * z, side**p * t
        elif p > 1:
            self.rows.append(-z)
        if p == 2:
            self._triples(clarabel.SecondOrderConeT(3), t + 1, t - 1, 2 * z)
        elif p == 0.5:
            self._triples(clarabel.SecondOrderConeT(3), z + 1, z - 1, 2 * t)
        elif p > 1:
            self._triples(clarabel.PowerConeT(1 / p), t, 1.0, z)
        elif p > 0:
            self._triples(clarabel.PowerConeT(p), z, 1.0, t)
        else:
            self._triples(clarabel.PowerConeT(1 / (1 - p)), t, z, 1.0)

    def _square(self, w: Expression, t: Expression, d: Any, w_size: Any, d_size: Any) -> None:
        """`|w|^2 <= t d`."""
        t, d = t * (d_size / w_size**2), d / d_size
        self._second_order(stack([t + d, t - d, 2 * w / w_size]))

    def _second_order(self, vector: Expression) -> None:
        self.cones.append(vector)
        self.kinds.append(clarabel.SecondOrderConeT(vector.size))

    def _triples(self, kind: Any, *parts: Any) -> None:
        """One cone of three entries for each entry of the parts."""
        joined = stack(broadcast(*parts))
        order = np.arange(joined.size).reshape(3, -1).T.ravel()
        self.cones.append(transform(selection(order, joined.size), joined))
        self.kinds += [kind] * (joined.size // 3)


def _root(Q: sparse.csr_array) -> sparse.csr_array:
    """F with `F'F = Q`, and with one row at least."""
    F = square_root(sparse.csr_array(Q))
    if F is None:
        raise NotApplicable("a quadratic term is not convex")
    return F if F.shape[0] else sparse.csr_array((1, Q.shape[0]))
