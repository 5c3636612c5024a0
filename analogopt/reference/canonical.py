"""Write a convex problem as a cone program: one variable and one cone for each curved term."""

from dataclasses import dataclass, field
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from analogopt.arrays import Indices, selection
from analogopt.errors import NotApplicable
from analogopt.problems import atoms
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
    """The user's variables and rows come first."""

    Q: sparse.csr_array
    c: Any
    constant: float
    region: Polytope
    cones: Cones | None


def canonical(problem: Problem) -> ConeProgram:
    """The cone program of a problem whose convexity is established."""
    rows, goal = problem.rows, problem.sign * problem.objective
    found = intervals([goal, rows.body], variable_box(problem.constraints))
    writer = _Writer(problem, found, curvatures([goal, rows.body], found))
    form = split_quadratic(goal, problem.variables)
    rest = writer.over(stack([0.0 if form.rest is None else form.rest]))
    side = np.where(np.isfinite(rows.upper), 1.0, -1.0)
    body = side * writer.over(side * rows.body) if side.size else rows.body
    while writer.pending:
        writer.define(*writer.pending.pop())

    variables = [*problem.variables, *writer.added]
    extra = sum(v.size for v in writer.added)
    A, offset = affine_part(stack([body, *writer.rows]), variables)
    more = offset.size - side.size
    region = Polytope(
        A,
        np.r_[rows.lower, np.full(more, -np.inf)] - offset,
        np.r_[rows.upper, np.zeros(more)] - offset,
        np.r_[problem.lower, np.full(extra, -np.inf)],
        np.r_[problem.upper, np.full(extra, np.inf)],
    )
    cost, (constant,) = affine_part(rest, variables)
    Q = form.Q.copy()
    Q.resize((region.n, region.n))
    c = np.r_[form.c, np.zeros(extra)] + cost.toarray()[0]
    cones = Cones(*affine_part(stack(writer.cones), variables), writer.kinds)
    return ConeProgram(Q, c, form.constant + constant, region, cones if writer.kinds else None)


@dataclass
class _Writer:
    problem: Problem
    found: Intervals
    known: dict[Expression, Curvature]
    added: list[Variable] = field(default_factory=list)
    rows: list[Expression] = field(default_factory=list)  # each <= 0
    cones: list[Expression] = field(default_factory=list)
    kinds: list[Any] = field(default_factory=list)
    pending: list[tuple[Expression, Indices, Expression]] = field(default_factory=list)
    stand_ins: dict[tuple[Expression, bytes], Expression] = field(default_factory=dict)

    def variable(self, size: int) -> Variable:
        self.added.append(Variable(f"t{len(self.added)}", size))
        return self.added[-1]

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
                self.stand_ins[key] = self.variable(used.size)
                self.pending.append((arg, used, self.stand_ins[key]))
            parts.append(transform(matrix[:, used], self.stand_ins[key]))
        return add(parts)

    def _as_a_whole(self, scalar: Expression) -> Expression:
        form, x = split_quadratic(scalar, self.problem.variables), stack(self.problem.variables)
        t = self.variable(1)
        self._square(transform(_root(form.Q / 2), x), t, 1.0)
        rest = 0.0 if form.rest is None else self._term_by_term(stack([form.rest]))
        return t + x @ form.c + form.constant + rest

    def _argument(self, arg: Expression, entries: Indices | None = None) -> Expression:
        """A stand-in on the side that the argument's curvature allows."""
        entries = np.arange(arg.size) if entries is None else entries
        side = np.where(self.known[arg][0][entries], 1.0, -1.0)
        return side * self.over(side * take(arg, entries))

    def define(self, atom: Expression, used: Indices, t: Expression) -> None:
        """Put t above the entries `used` of a convex atom, or below those of a concave one."""
        match atom:
            case atoms.Apply(function=name):
                self._function(name, self._argument(atom.args[0], used), t)
            case atoms.Power(exponent=p):
                self._power(atom.args[0], used, p, t)
            case atoms.Quotient() if (top := constant_of(atom.args[0])) is not None:
                reciprocal = self.variable(used.size)
                self._power(atom.args[1], used, -1.0, reciprocal)
                self.rows += [t - top[used] * reciprocal, top[used] * reciprocal - t]
            case atoms.Product():  # z log z, the only product with a curvature of its own
                z = take(next(arg for arg in atom.args if is_affine(arg)), used)
                self._triples(clarabel.ExponentialConeT(), -t, z, 1.0)
            case atoms.Quad():
                side = 1.0 if self.known[atom][0][0] else -1.0
                w = transform(_root(side * atom.matrix), self._argument(atom.args[0]))
                self._square(w, side * t, 1.0)
            case atoms.Norm():
                self._second_order(stack([t, self._argument(atom.args[0])]))
            case atoms.SquareOver(args=(w, d)):
                self._square(self._argument(w), t, self._argument(d))
            case atoms.Max():
                self.rows.append(self._argument(atom.args[0]) - t)
            case atoms.LogSumExp():
                self.rows.append(total(self._exp(self._argument(atom.args[0]) - t)) - 1)
            case _:
                raise NotApplicable(f"no cone stands for a term of kind {type(atom).__name__}")

    def _function(self, name: str, z: Expression, t: Expression) -> None:
        if name == "exp":
            self._triples(clarabel.ExponentialConeT(), z, 1.0, t)
        elif name == "log":
            self._triples(clarabel.ExponentialConeT(), t, 1.0, z)
        elif name == "softplus":
            self.rows.append(self._exp(z - t) + self._exp(-t) - 1)
        elif name in ("abs", "pos"):
            self.rows += [z - t, -z - t if name == "abs" else -t]
        else:
            raise NotApplicable(f"no cone stands for {name}")

    def _exp(self, z: Expression) -> Expression:
        t = self.variable(z.size)
        self._function("exp", z, t)
        return t

    def _power(self, base: Expression, used: Indices, p: float, t: Expression) -> None:
        z = self._argument(base, used)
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

    def _square(self, w: Expression, t: Expression, d: Any) -> None:
        """`|w|^2 <= t d`."""
        self._second_order(stack([t + d, t - d, 2 * w]))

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
