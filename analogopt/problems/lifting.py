"""Remove kinks: by epigraph variables and cones where that is exact, else by smoothing."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from analogopt.arrays import Mask
from analogopt.problems import atoms, functions
from analogopt.problems.calculus import rewrite, walk
from analogopt.problems.expressions import Expression, Linear, Variable, stack, take
from analogopt.problems.intervals import Interval, Intervals, monotonicity

Pressure = tuple[Mask, Mask]  # for each entry: may the problem gain as it falls, as it rises


@dataclass
class Lifter:
    """Rewrites expressions, and collects the variables, rows and cones that this adds."""

    entropy: bool
    smooth_cones: bool
    p: float
    eps: float
    convex: bool
    meaning: dict[Variable, Expression] = field(default_factory=dict)
    rows: list[Expression] = field(default_factory=list)  # each <= 0
    cones: list[Expression] = field(default_factory=list)  # each (t, z) with |z| <= t
    smoothed: bool = False

    def lift(
        self, roots: Sequence[Expression], pressures: Sequence[Pressure], found: Intervals
    ) -> list[Expression]:
        pressure = _propagate(roots, pressures, found)

        def rule(old: Expression, node: Expression) -> Expression:
            # An upper bound can stand for a convex function only if nothing pushes it up.
            exact = not pressure[old][1].any()
            match node:
                case atoms.Max() | atoms.Apply(function="abs" | "pos"):
                    if exact and not self.entropy:
                        return self._epigraph(old, node)
                    return self._entropy(node)
                case atoms.Norm():
                    if not exact or self.smooth_cones:
                        return self._smooth_norm(node.args[0])
                    t = self._variable(old)
                    self.cones.append(stack([t, node.args[0]]))
                    return t
                case atoms.SquareOver(args=(w, d)):
                    if exact:
                        return self._rotated_cone(old, w, d)
                    return functions.sum(w**2) / _off_zero(d, found[old.args[1]])
                case atoms.Quotient(args=(top, bottom)) if not self.convex:
                    return node.with_args(top, _off_zero(bottom, found[old.args[1]]))
                case atoms.Power(exponent=p) if p < 0 and not self.convex:
                    return node.with_args(_off_zero(node.args[0], found[old.args[0]]))
                case atoms.Power(exponent=p) if self.convex and (p % 2 or p < 0):
                    return replace(node, positive=bool((found[old.args[0]][0] >= 0).all()))
            return node

        return rewrite(roots, rule)

    def _variable(self, meaning: Expression) -> Expression:
        t = Variable(f"t{len(self.meaning)}", meaning.size)
        self.meaning[t] = meaning
        return take(t, np.arange(t.size).reshape(meaning.shape))

    def _epigraph(self, old: Expression, node: Expression) -> Expression:
        t, z = self._variable(old), node.args[0]
        self.rows.append(z - t)
        if isinstance(node, atoms.Apply):
            self.rows.append(-z - t if node.function == "abs" else -t)
        return t

    def _entropy(self, node: Expression) -> Expression:
        self.smoothed = True
        z, p = node.args[0], self.p
        if not isinstance(node, atoms.Apply):
            return functions.logsumexp(p * z) / p
        if node.function == "pos":
            return functions.softplus(p * z) / p
        return functions.softplus(2 * p * z) / p - z

    def _smooth_norm(self, z: Expression) -> Expression:
        self.smoothed = True
        return atoms.Norm((), (stack([z, self.eps]),))

    def _rotated_cone(self, old: Expression, w: Expression, d: Expression) -> Expression:
        """`|w|^2 / d <= t` is `|(2w, d - t)| <= d + t`, which has no pole."""
        # Any k > 0 gives the same set with d / k for d and k t for t. A k near the size of d over
        # that of w makes the two alike; otherwise the smaller is lost in the rounding of d - t.
        k = _magnitude(d) / _magnitude(w)
        t = self._variable(old)
        z = stack([2 * w, d / k - k * t])
        if self.smooth_cones:
            self.rows.append(self._smooth_norm(z) - d / k - k * t)
        else:
            self.cones.append(stack([d / k + k * t, z]))
        return t


def _off_zero(d: Expression, interval: Interval) -> Expression:
    """A denominator that the bounds keep from zero, held at half that distance. It is the same
    within the bounds, and a circuit that strays outside them meets no pole."""
    for sign, nearest in ((1.0, interval[0]), (-1.0, -interval[1])):
        if (nearest > 0).all():
            half = nearest.reshape(d.shape) / 2
            return sign * (functions.pos(sign * d - half) + half)
    return d


def _magnitude(expression: Expression) -> float:
    form = stack([expression])
    return float(np.abs(form.offset).max() or np.abs(form.matrix.data).max(initial=0.0) or 1.0)


def _propagate(
    roots: Sequence[Expression], pressures: Sequence[Pressure], found: Intervals
) -> dict[Expression, Pressure]:
    """Carry the pressure on the roots down to every node."""
    order = walk(roots)
    pressure = {node: (np.zeros(node.size, bool), np.zeros(node.size, bool)) for node in order}

    def push(node: Expression, down: Mask, up: Mask) -> None:
        pressure[node] = pressure[node][0] | down, pressure[node][1] | up

    for root, (down, up) in zip(roots, pressures, strict=True):
        push(root, down, up)
    for node in reversed(order):
        down, up = pressure[node]
        if isinstance(node, Linear):
            plus, minus = (node.matrix > 0).T, (node.matrix < 0).T
            down, up, first = plus @ down | minus @ up, plus @ up | minus @ down, 0
            for arg in node.args:
                push(arg, down[first : first + arg.size], up[first : first + arg.size])
                first += arg.size
            continue
        for k, arg in enumerate(node.args):
            rising, falling = monotonicity(node, k, found)
            push(arg, down & ~falling | up & ~rising, up & ~falling | down & ~rising)
    return pressure
