"""The functions of the expression language, for Python and for problem files.

Each takes expressions or numbers. Several shadow builtins, so use them as `analogopt.sum(x)`.
"""

from typing import Any

import numpy as np
from scipy import sparse

from analogopt.arrays import as_matrix
from analogopt.errors import InputError
from analogopt.problems import atoms
from analogopt.problems.expressions import (
    Expression,
    as_expression,
    constant_of,
    describe,
    stack,
    total,
)

__all__ = [
    "abs",
    "cos",
    "exp",
    "log",
    "logsumexp",
    "max",
    "mean",
    "min",
    "norm",
    "pos",
    "quad",
    "sin",
    "softplus",
    "sqrt",
    "sum",
]


def sum(v: Any) -> Expression:
    """The sum of all entries."""
    return total(as_expression(v))


def mean(v: Any) -> Expression:
    """The mean of all entries."""
    v = as_expression(v)
    return total(v) / v.size


def max(first: Any, *more: Any) -> Expression:
    """The largest of all entries of all arguments."""
    pieces = stack([first, *more])
    return total(pieces) if pieces.size == 1 else atoms.folded(atoms.Max((), (pieces,)), "max")


def min(first: Any, *more: Any) -> Expression:
    """The smallest of all entries of all arguments."""
    return -max(-stack([first, *more]))


def logsumexp(first: Any, *more: Any) -> Expression:
    """`log(sum(exp(v)))` over all entries of all arguments, without overflow."""
    return atoms.folded(atoms.LogSumExp((), (stack([first, *more]),)), "logsumexp")


def abs(v: Any) -> Expression:
    """The absolute value of each entry."""
    return atoms.apply("abs", v)


def pos(v: Any) -> Expression:
    """`max(v, 0)` for each entry."""
    return atoms.apply("pos", v)


def softplus(v: Any) -> Expression:
    """`log(1 + exp(v))` for each entry, without overflow."""
    return atoms.apply("softplus", v)


def exp(v: Any) -> Expression:
    """The exponential of each entry."""
    return atoms.apply("exp", v)


def log(v: Any) -> Expression:
    """The natural logarithm of each entry."""
    return atoms.apply("log", v)


def sin(v: Any) -> Expression:
    """The sine of each entry."""
    return atoms.apply("sin", v)


def cos(v: Any) -> Expression:
    """The cosine of each entry."""
    return atoms.apply("cos", v)


def sqrt(v: Any) -> Expression:
    """The square root of each entry."""
    return atoms.power(v, 0.5)


def norm(v: Any, p: Any = 2) -> Expression:
    """The 1-, 2- or infinity norm of all entries."""
    v = stack([v])
    given = constant_of(p) if isinstance(p, Expression) else np.atleast_1d(p)
    order = given.item() if given is not None and given.size == 1 else None
    if order == 1:
        return total(abs(v))
    if order == 2:
        return atoms.folded(atoms.Norm((), (v,)), "norm")
    if order in (np.inf, "inf"):
        return max(v, -v)
    raise InputError("norm takes p = 1, 2 or inf")


def quad(v: Any, Q: Any) -> Expression:
    """`v' Q v` for any square matrix Q, dense or sparse."""
    v = stack([v])
    if isinstance(Q, Expression):
        if (entries := constant_of(Q)) is None:
            raise InputError("the matrix of quad must not depend on the variables")
        Q = entries.reshape(Q.shape)
    matrix = as_matrix(Q, "the matrix of quad")
    if matrix.shape != (v.size, v.size):
        raise InputError(
            f"sizes do not match in quad: {describe(v.shape)} needs {describe((v.size, v.size))}, "
            f"not {describe(np.shape(Q))}"
        )
    symmetric = sparse.csr_array(matrix / 2 + matrix.T / 2)
    return atoms.folded(atoms.Quad((), (v,), symmetric), "quad")
