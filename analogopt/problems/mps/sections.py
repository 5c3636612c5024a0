"""What a data line means in each section. Every function takes the line's fields."""

import math
from collections.abc import Callable

from analogopt import limits
from analogopt.errors import InputError, shorten, unknown
from analogopt.files import plain_math
from analogopt.problems.mps.model import Draft, Entries

INFINITY = 1e20  # writers use 1e20 or 1e30 for "no bound"
CONTINUOUS_ONLY = "only continuous variables are supported"
_DISCRETE = {"BV": "binary", "LI": "integer", "UI": "integer", "SC": "semi-continuous"}
_DISCRETE["SI"] = "semi-integer"


def _number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        try:
            value = float(plain_math(text).lower().replace("d", "e"))  # Fortran's 1.5D+02
        except ValueError:
            value = math.nan
    if math.isnan(value) or "_" in text:
        raise InputError(f"{shorten(text)!r} is not a number")
    return value


def _coefficient(text: str) -> float:
    value = _number(text)
    if math.isinf(value):
        raise InputError(f"the coefficient {shorten(text)} is infinite")
    return value


def _bound(text: str) -> float:
    value = _number(text)
    return value if abs(value) < INFINITY else math.copysign(math.inf, value)


def _index(names: dict[str, int], name: str, kind: str) -> int:
    index = names.get(name)
    if index is None:
        raise unknown(kind, name, names)
    return index


def _expected(form: str, fields: list[str]) -> InputError:
    return InputError(f"expected {form}, but found {shorten(' '.join(fields))!r}")


def _in_first_set(draft: Draft, section: str, name: str) -> bool:
    """A file may hold several right-hand sides, ranges or bounds; the first is the problem."""
    if not name or draft.sets.setdefault(section, name) == name:
        return True
    draft.warn(
        section,
        f"line {draft.line}: the {section} set {shorten(name)!r} is ignored; "
        f"only the first, {shorten(draft.sets[section])!r}, is used",
    )
    return False


def _sense(draft: Draft, fields: list[str]) -> None:
    word = " ".join(fields).upper()
    if word not in ("MAX", "MAXIMIZE", "MAXIMISE", "MIN", "MINIMIZE", "MINIMISE"):
        raise _expected("MAX or MIN", fields)
    draft.maximize = word.startswith("MAX")


def _objective_name(draft: Draft, fields: list[str]) -> None:
    draft.objective = " ".join(fields)


def _row(draft: Draft, fields: list[str]) -> None:
    if len(fields) != 2:
        raise _expected("a row type and a name", fields)
    kind, name = fields[0].upper(), fields[1]
    if kind not in ("N", "L", "G", "E"):
        raise unknown("row type", fields[0], "NLGE")
    if name in draft.rows:
        raise InputError(f"row {shorten(name)!r} is declared twice")
    draft.rows[name] = len(draft.rows)
    draft.row_types.append(kind)
    if kind == "N" and draft.objective is None:
        draft.objective = name


def _column(draft: Draft, fields: list[str]) -> None:
    if len(fields) > 2 and fields[1] not in draft.rows and fields[1].upper().strip("'") == "MARKER":
        kind = "SOS" if "SOS" in fields[-1].upper() else "integer"
        raise InputError(f"{kind} marker {shorten(fields[-1])}: {CONTINUOUS_ONLY}")
    if len(fields) < 3 or len(fields) % 2 == 0:
        raise _expected("a column, then pairs of a row and a value", fields)
    name = fields[0] or next(reversed(draft.columns), "")  # a blank field repeats the name
    column = draft.columns.setdefault(name, len(draft.columns))
    if column >= limits.VARIABLES:
        raise InputError(f"more columns than the limit of {limits.VARIABLES:,}")
    for k in range(1, len(fields), 2):
        place = _index(draft.rows, fields[k], "row"), column
        if place in draft.entries:
            raise InputError(f"column {shorten(name)!r} has row {shorten(fields[k])!r} twice")
        draft.entries[place] = _coefficient(fields[k + 1])


def _row_values(
    draft: Draft, fields: list[str], section: str, values: dict[int, float]
) -> list[int]:
    """Store a line of RHS or RANGES and return its rows. An odd field in front names the set."""
    named = len(fields) % 2
    if len(fields) < 2 or (not named and fields[0] not in draft.rows and fields[1] in draft.rows):
        raise _expected("pairs of a row and a value", fields)
    if named and not _in_first_set(draft, section, fields[0]):
        if fields[1] not in draft.rows:
            raise _expected("pairs of a row and a value", fields)
        return []
    rows = []
    for name, text in zip(fields[named::2], fields[named + 1 :: 2], strict=True):
        row, value = _index(draft.rows, name, "row"), _bound(text)
        if values.setdefault(row, value) != value:
            raise InputError(f"row {shorten(name)!r} has two values in {section}")
        rows.append(row)
    return rows


def _rhs(draft: Draft, fields: list[str]) -> None:
    for row in _row_values(draft, fields, "RHS", draft.rhs):
        kind, value = draft.row_types[row], draft.rhs[row]
        if math.isinf(value) and kind != ("L" if value > 0 else "G"):
            raise InputError(f"a row of type {kind} cannot have the right-hand side {value}")


def _ranges(draft: Draft, fields: list[str]) -> None:
    _row_values(draft, fields, "RANGES", draft.ranges)


def _bounds(draft: Draft, fields: list[str]) -> None:
    kind, rest = fields[0].upper(), fields[1:]
    if kind in _DISCRETE:
        raise InputError(f"{_DISCRETE[kind]} bound {kind}: {CONTINUOUS_ONLY}")
    if kind in ("LO", "UP", "FX"):
        if len(rest) not in (2, 3):
            raise _expected("a bound type, a set, a column and a value", fields)
        low = high = _bound(rest.pop())
    elif kind in ("FR", "MI", "PL"):
        if len(rest) not in (1, 2, 3):
            raise _expected("a bound type, a set and a column", fields)
        if len(rest) == 3 or (rest[0] in draft.columns and rest[-1] not in draft.columns):
            _number(rest.pop())  # some writers add a value, which means nothing
        low, high = -math.inf, math.inf
    else:
        raise unknown("bound type", fields[0], ["LO", "UP", "FX", "FR", "MI", "PL"])
    column = _index(draft.columns, rest[-1], "column")
    if len(rest) == 2 and not _in_first_set(draft, "BOUNDS", rest[0]):
        return
    draft.bound_lines[column] = draft.line
    if kind not in ("UP", "PL"):
        draft.lower[column] = low
    if kind not in ("LO", "MI"):
        draft.upper[column] = high


def _quadratic(draft: Draft, fields: list[str], entries: Entries) -> None:
    if len(fields) not in (3, 5):
        raise _expected("two columns and a value", fields)
    first = _index(draft.columns, fields[0], "column")
    for name, text in zip(fields[1::2], fields[2::2], strict=True):
        place = first, _index(draft.columns, name, "column")
        if place in entries:
            raise InputError(f"Q has {shorten(fields[0])!r} with {shorten(name)!r} twice")
        entries[place] = _coefficient(text)


def _triangle(draft: Draft, fields: list[str]) -> None:
    _quadratic(draft, fields, draft.triangle)


def _square(draft: Draft, fields: list[str]) -> None:
    _quadratic(draft, fields, draft.square)


SECTIONS: dict[str, Callable[[Draft, list[str]], None]] = {
    "OBJSENSE": _sense,
    "OBJSENCE": _sense,
    "OBJNAME": _objective_name,
    "ROWS": _row,
    "COLUMNS": _column,
    "RHS": _rhs,
    "RANGES": _ranges,
    "BOUNDS": _bounds,
    "QUADOBJ": _triangle,
    "QUADS": _triangle,
    "HESSIAN": _triangle,
    "QSECTION": _triangle,
    "QMATRIX": _square,
}
