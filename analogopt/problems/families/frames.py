"""Arrays, dicts and pandas frames as tables. pandas is needed only by whoever passes a frame."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from analogopt.arrays import Array
from analogopt.errors import InputError, shorten, unknown
from analogopt.problems.tables import Table
from analogopt.problems.tables.grid import Grid, Row
from analogopt.problems.tables.periods import find_dates, order_by_date


def default_names(count: int) -> list[str]:
    return [f"asset {k + 1}" for k in range(count)]


def as_table(
    source: Any,
    *,
    columns: Sequence[str] | None = None,
    date_order: str | None = None,
    **for_files: Any,
) -> Table:
    """The rows without NaN, in the order of their dates if they have any."""
    for name in for_files:
        raise InputError(f"{name} is no option for data that is not in a file")
    names, series, labels = _parts(source)
    if columns is not None:
        wanted = [columns] if isinstance(columns, str) else list(map(str, columns))
        for name in set(wanted) - set(names):
            raise unknown("column", name, names)
        names, series = wanted, [series[names.index(name)] for name in wanted]
    parts = [_numbers(column, name) for name, column in zip(names, series, strict=True)]
    if not parts or len({part.size for part in parts}) > 1 or not parts[0].size:
        raise InputError("the table needs one column or more, all of one length and not empty")
    values = np.column_stack(parts)
    order, notes = _order(labels, date_order) if labels else (range(len(values)), [])
    gaps = np.isnan(values).sum(axis=1)
    if not (kept := [k for k in order if not gaps[k]]):
        raise InputError("every row of the table has a gap")
    return Table(
        columns=tuple(names),
        values=values[kept],
        labels=tuple(labels[k] for k in kept) if labels else None,
        dates=None,
        dropped=len(values) - len(kept),
        percent=(False,) * len(names),
        notes=tuple(notes),
    )


def _parts(source: Any) -> tuple[list[str], list[Any], list[str] | None]:
    """The names of the columns, their entries, and the labels of the rows."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(source, pandas.Series | pandas.DataFrame):
        frame = pandas.DataFrame(source)
        plain = pandas.api.types.is_numeric_dtype
        if frame.shape[1] > 1 and plain(frame.index) and not plain(frame.iloc[:, 0]):
            frame = frame.iloc[:, 1:].set_axis(frame.iloc[:, 0])
        labels = None if plain(frame.index) else [_label(entry) for entry in frame.index]
        series = [
            column.astype(object).where(column.notna(), np.nan) for _, column in frame.items()
        ]
        return [str(name) for name in frame.columns], series, labels
    if isinstance(source, Mapping):
        return [str(name) for name in source], list(source.values()), None
    try:
        array = np.asarray(source)
    except ValueError:
        raise InputError("the rows of the table differ in length") from None
    if array.ndim not in (1, 2):
        raise InputError("expected a file's name, a frame, or an array with a row for each period")
    series = list(np.atleast_2d(array.T))
    return default_names(len(series)), series, None


def _label(entry: Any) -> str:
    midnight = hasattr(entry, "normalize") and entry == entry.normalize()
    return str(entry.date() if midnight else entry)


def _numbers(column: Any, name: str) -> Array:
    try:
        if np.asarray(column).dtype.kind not in "fiuO":
            raise TypeError
        values = np.array(column, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"column {shorten(name)!r} holds something other than numbers") from None
    if values.ndim != 1 or np.isinf(values).any():
        raise InputError(f"column {shorten(name)!r} must be a list of finite numbers")
    return values


def _order(labels: list[str], date_order: str | None) -> tuple[Sequence[int], list[str]]:
    """Labels are read as the dates in a file are."""
    rows = [Row(k + 1, [label]) for k, label in enumerate(labels)]
    grid = Grid(rows, unit="row")
    if (dates := find_dates(grid, rows, 0, date_order, timed=False)) is None:
        return range(len(labels)), ["no dates, so the first row is taken as the oldest"]
    return order_by_date(grid, rows, 0, dates), grid.notes + grid.warnings
