"""The content of an MPS or QPS file, and how its entries become matrices."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from analogopt.arrays import Array
from analogopt.errors import InputError, shorten

Entries = dict[tuple[int, int], float]


@dataclass(frozen=True, eq=False)
class MpsModel:
    """Optimize `constant + c'x + x'Qx/2` with `A @ x` and `x` between their bounds."""

    name: str
    maximize: bool
    c: Array
    constant: float
    Q: sparse.csr_array
    A: sparse.csr_array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    row_names: tuple[str, ...]
    column_names: tuple[str, ...]


@dataclass
class Draft:
    """What the lines read so far have stated. Rows of type N are still among the rows."""

    line: int = 0
    name: str = ""
    maximize: bool | None = None
    objective: str | None = None
    rows: dict[str, int] = field(default_factory=dict)
    row_types: list[str] = field(default_factory=list)
    columns: dict[str, int] = field(default_factory=dict)
    entries: Entries = field(default_factory=dict)
    rhs: dict[int, float] = field(default_factory=dict)
    ranges: dict[int, float] = field(default_factory=dict)
    lower: dict[int, float] = field(default_factory=dict)
    upper: dict[int, float] = field(default_factory=dict)
    bound_lines: dict[int, int] = field(default_factory=dict)
    triangle: Entries = field(default_factory=dict)
    square: Entries = field(default_factory=dict)
    sets: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)

    def warn(self, kind: str, message: str) -> None:
        """Keep the first warning of each kind."""
        self.warnings.setdefault(kind, message)


def assemble(draft: Draft) -> MpsModel:
    """The model that a whole file states."""
    size, names = len(draft.columns), list(draft.rows)
    if not size:
        raise InputError("the COLUMNS section is missing or empty")
    matrix = _matrix(draft.entries, (len(names), size))
    objective = _objective_row(draft)
    kept = [row for row, kind in enumerate(draft.row_types) if kind != "N"]
    sides = np.array([_sides(draft, row) for row in kept]).reshape(-1, 2)
    lower, upper = _bounds(draft)
    return MpsModel(
        name=draft.name,
        maximize=bool(draft.maximize),
        c=np.zeros(size) if objective is None else matrix[[objective]].toarray().ravel(),
        constant=0.0 if objective is None else 0.0 - draft.rhs.get(objective, 0.0),
        Q=_hessian(draft),
        A=matrix[np.array(kept, dtype=int)],
        row_lower=sides[:, 0].copy(),
        row_upper=sides[:, 1].copy(),
        lower=lower,
        upper=upper,
        row_names=tuple(names[row] for row in kept),
        column_names=tuple(draft.columns),
    )


def _matrix(entries: Entries, shape: tuple[int, int]) -> sparse.csr_array:
    places = np.array(list(entries), dtype=np.int32).reshape(-1, 2)
    values = np.fromiter(entries.values(), float, len(entries))
    matrix = sparse.csr_array((values, (places[:, 0], places[:, 1])), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def _objective_row(draft: Draft) -> int | None:
    if draft.objective is None:
        return None
    row = draft.rows.get(draft.objective)
    if row is None or draft.row_types[row] != "N":
        raise InputError(f"OBJNAME gives {shorten(draft.objective)!r}, which is no row of type N")
    return row


def _sides(draft: Draft, row: int) -> tuple[float, float]:
    kind, rhs, width = draft.row_types[row], draft.rhs.get(row, 0.0), draft.ranges.get(row)
    if width is None or math.isinf(rhs):
        return -math.inf if kind == "L" else rhs, math.inf if kind == "G" else rhs
    if kind == "L" or (kind == "E" and width < 0):
        return rhs - abs(width), rhs
    return rhs, rhs + abs(width)


def _bounds(draft: Draft) -> tuple[Array, Array]:
    names = list(draft.columns)
    lower, upper = np.zeros(len(names)), np.full(len(names), np.inf)
    lower[list(draft.lower)] = list(draft.lower.values())
    upper[list(draft.upper)] = list(draft.upper.values())

    def place(column: int) -> str:
        return f"line {draft.bound_lines[column]}: column {shorten(names[column])!r}"

    freed = [j for j, value in draft.upper.items() if value < 0 and j not in draft.lower]
    if freed:
        lower[freed] = -np.inf
        others = f" (likewise {len(freed) - 1} more)" if len(freed) > 1 else ""
        draft.warn(
            "negative upper bound",
            f"{place(freed[0])} has the upper bound {upper[freed[0]]:g} and no lower bound, "
            f"so its lower bound is minus infinity instead of 0{others}",
        )
    for j in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf)).tolist():
        cause = "is above" if lower[j] > upper[j] else "leaves no finite value under"
        raise InputError(
            f"{place(j)}: the lower bound {lower[j]:.12g} {cause} the upper bound {upper[j]:.12g}"
        )
    return lower, upper


def _hessian(draft: Draft) -> sparse.csr_array:
    """QUADOBJ and QSECTION list one triangle of Q, and QMATRIX lists all of it."""
    if draft.triangle and draft.square:
        raise InputError("Q is given twice: by QMATRIX and by QUADOBJ or QSECTION")
    entries = draft.triangle or draft.square
    size = len(draft.columns)
    given = _matrix(entries, (size, size))
    symmetric = not (given != given.T).nnz
    if draft.square:
        if not symmetric:
            draft.warn(
                "asymmetric",
                "QMATRIX is not symmetric, so (Q + Q')/2 is used; "
                "if it lists one triangle, name the section QUADOBJ",
            )
        return sparse.csr_array(given / 2 + given.T / 2)
    twice = next(((i, j) for i, j in entries if i > j and (j, i) in entries), None)
    if twice is None:
        return sparse.csr_array(given + (sparse.tril(given, -1) + sparse.triu(given, 1)).T)
    if not symmetric:
        first, second = (shorten(list(draft.columns)[j]) for j in twice)
        raise InputError(
            f"the entry of Q for {first!r} and {second!r} is given in both orders; "
            "QUADOBJ and QSECTION list one triangle"
        )
    draft.warn("both triangles", "both triangles of Q are listed, so they are read as a QMATRIX")
    return given
