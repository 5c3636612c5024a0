"""Write any problem as a problem file that loads back to the same problem."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from analogopt.arrays import Array, diagonal, to_triplets
from analogopt.errors import InputError
from analogopt.files import PathLike, plain_math
from analogopt.problems import atoms
from analogopt.problems.calculus import walk
from analogopt.problems.expressions import Constraint, Expression, Linear, Variable, as_linear
from analogopt.problems.parser import NAME
from analogopt.problems.problem import Problem
from analogopt.problems.toml_text import save_document

LONGEST_INLINE = 80  # a longer part of an expression gets a name under [define]
MOST_TERMS = 8  # a sum of more is written as one matrix product


def save(problem: Problem, path: PathLike) -> None:
    """Write a problem file, with all its data inside, for `load` and the command line."""
    if not isinstance(problem, Problem):
        raise InputError(f"expected a problem, not a {type(problem).__name__}")
    save_document(problem_document(problem), path)


def problem_document(problem: Problem) -> dict[str, Any]:
    """The content of the file, as plain values."""
    writer = _Writer(problem)
    document: dict[str, Any] = {"title": problem.title} if problem.title else {}
    if (goal := writer.text(problem.objective)) != "0" or problem.maximize:
        document["maximize" if problem.maximize else "minimize"] = goal
    document["subject_to"] = [writer.constraint(c) for c in problem.constraints]
    tables = {"variables": writer.variables, "define": writer.defined, "data": writer.data}
    return {**document, **tables}


def compact(values: Array) -> Any:
    """One number if all are the same."""
    return values[0] if (values == values[0]).all() else values


class _Writer:
    """Text for each node. A node of one entry reads as a scalar, and any other as a flat vector."""

    def __init__(self, problem: Problem) -> None:
        self.variables: dict[str, Any] = {}
        self.defined: dict[str, str] = {}
        self.data: dict[str, Any] = {}
        self._taken = {v.name for v in problem.variables}
        self._numbered: Counter[str] = Counter()
        self._stored: dict[Any, str] = {}
        self._texts: dict[Expression, str] = {v: self._variable(v) for v in problem.variables}
        roots = [problem.objective, *(c.body for c in problem.constraints)]
        order = walk(roots)
        # A shared node is written once, so that it loads as one node again.
        uses = Counter(arg for node in order for arg in node.args)
        uses.update(root for root in roots if not isinstance(root, Linear))
        for node in order:
            if uses[node] and node not in self._texts:
                text = self.text(node)
                shared = uses[node] > 1 and not re.fullmatch(rf"{NAME}(\[\d+\])?", text)
                if shared or len(text) > LONGEST_INLINE:
                    self.defined[name := self._fresh("e")] = text
                    text = name
                self._texts[node] = text

    def _fresh(self, stem: str) -> str:
        self._numbered[stem] += 1
        name = f"{stem}{self._numbered[stem]}"
        return self._fresh(stem + "_") if name in self._taken else name

    def _variable(self, v: Variable) -> str:
        name, labels = v.name, v.labels
        if not re.fullmatch(NAME, name) or plain_math(name) != name or name in self.variables:
            name = self._fresh("x")
            labels = labels or tuple(v.entry_names)
        entry: dict[str, Any] = {"size": v.size} if v.shape and not labels else {}
        for key, values in (("lower", v.lower), ("upper", v.upper), ("start", v.start)):
            if values is not None and np.isfinite(values).any():
                entry[key] = compact(values)
        self.variables[name] = entry | ({"labels": labels} if labels else {})
        return f"{name}[0]" if v.size == 1 and (v.shape or labels) else name

    def _store(self, stem: str, value: Any) -> str:
        """The name of a vector or a matrix under [data]."""
        if sparse.issparse(value):
            dense = value.shape[0] * value.shape[1] <= max(3 * value.nnz, 100)
            value = value.toarray().tolist() if dense else to_triplets(value)
        else:
            value = value.tolist()
        if (key := repr(value)) not in self._stored:
            self._stored[key] = self._fresh(stem)
            self.data[self._stored[key]] = value
        return self._stored[key]

    def _numbers(self, values: Array) -> str:
        return _number(values[0]) if np.ndim(compact(values)) == 0 else self._store("b", values)

    def text(self, node: Expression) -> str:
        if node in self._texts:
            return self._texts[node]
        if isinstance(node, Linear):
            return self._linear(node, node.offset)
        first, last = self._texts[node.args[0]], self._texts[node.args[-1]]
        match node:
            case atoms.Apply():
                return f"{node.function}({first})"
            case atoms.Power(exponent=0.5):
                return f"sqrt({first})"
            case atoms.Power():
                return f"{_operand(first)}^{_operand(_number(node.exponent))}"
            case atoms.Product() | atoms.Quotient():
                sign = "*" if isinstance(node, atoms.Product) else "/"
                return f"{_operand(first)}{sign}{_operand(last)}"
            case atoms.Quad():
                return f"quad({first}, {self._store('Q', node.matrix)})"
            case atoms.SquareOver():
                return f"sum({_operand(first)}^2)/{_operand(last)}"
        assert isinstance(node, atoms.Norm | atoms.Max | atoms.LogSumExp)
        return f"{type(node).__name__.lower()}({first})"

    def _linear(self, node: Linear, offset: Array) -> str:
        if len(node.args) > MOST_TERMS:
            entries = f"[{', '.join(self._texts[arg] for arg in node.args)}]"
            terms = list(self._terms(node.matrix, entries))
        else:
            terms = [t for matrix, arg in node.terms for t in self._terms(matrix, self._texts[arg])]
        if node.size > 1 and not node.args:
            terms.append(self._store("b", offset))
        elif offset.any() or not terms:
            terms.append(self._numbers(offset))
        return " + ".join(terms).replace("+ -", "- ")

    def _terms(self, matrix: sparse.csr_array, arg: str) -> Iterable[str]:
        """`matrix @ arg` in its plainest form."""
        rows, columns = matrix.shape
        uniform = matrix.nnz == columns and np.ndim(compact(matrix.data)) == 0
        if rows == 1 and uniform:
            return [_scaled(matrix.data[0], arg if columns == 1 else f"sum({arg})")]
        if columns == 1:
            return [f"{self._store('a', matrix.toarray()[:, 0])}*{_operand(arg)}"]
        if rows == 1 and matrix.nnz <= 3 and re.fullmatch(NAME, arg):
            pairs = sorted(zip(matrix.indices, matrix.data, strict=True))
            return [_scaled(value, f"{arg}[{i}]") for i, value in pairs]
        if rows == 1 and columns <= max(3 * matrix.nnz, 100):
            return [f"{self._store('a', matrix.toarray()[0])} @ {_operand(arg)}"]
        if rows == columns and not (matrix - diagonal(matrix.diagonal())).count_nonzero():
            if uniform:
                return [_scaled(matrix.data[0], arg)]
            return [f"{self._store('a', matrix.diagonal())}*{_operand(arg)}"]
        product = f"{self._store('A', matrix)} @ {_operand(arg)}"
        return [f"sum({product})" if rows == 1 else product]

    def constraint(self, c: Constraint) -> Any:
        below, above, equal = np.isfinite(c.lower), np.isfinite(c.upper), c.lower == c.upper
        form = as_linear(c.body)
        for sign, chosen, end in (
            ("==", equal, c.upper),
            ("<=", above & ~below, c.upper),
            (">=", below & ~above, c.lower),
        ):
            if chosen.all():
                left = self._linear(form, np.zeros(form.size))
                return f"{left} {sign} {self._numbers(end - form.offset)}"
        if (below & above).all():
            return f"{self._numbers(c.lower)} <= {self.text(form)} <= {self._numbers(c.upper)}"
        return {"rows": self.text(form), "lower": compact(c.lower), "upper": compact(c.upper)}


def _number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def _scaled(factor: float, text: str) -> str:
    if abs(factor) == 1:
        return ("-" if factor < 0 else "") + text
    return f"{_number(factor)}*{text if '/' not in text else _operand(text)}"


def _operand(text: str) -> str:
    """The text, in parentheses unless it is a name, a number, an entry or a call."""
    depth = 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if not depth and character in "+-*/@^":
            return f"({text})"
    return text
