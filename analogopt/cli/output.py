"""What commands print: tables for people, strict JSON for programs, and progress on the side."""

import json
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

MOST_ROWS = 30
MOST_ENTRIES = 12


def print_json(data: Any) -> None:
    """One JSON object. JSON has no NaN or infinity, so they become null."""
    print(json.dumps(_plain(data), allow_nan=False))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def show(value: Any) -> str:
    """A value as a table shows it. Users' text cannot send control codes to the terminal."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if value is None or isinstance(value, bool):
        return {None: "-", True: "yes", False: "no"}[value]
    if isinstance(value, float):
        return f"{value:.8g}"
    if isinstance(value, list | tuple):
        shown = [f"{v:.6g}" if isinstance(v, float) else show(v) for v in value[:MOST_ENTRIES]]
        more = f", ... ({len(value):,} entries)" if len(value) > MOST_ENTRIES else ""
        return f"[{', '.join(shown)}{more}]"
    return "".join(c if c.isprintable() or c == "\u200c" else " " for c in str(value))


def print_table(
    rows: Iterable[Sequence[Any]], header: Sequence[str] | None = None, title: str = ""
) -> None:
    """Aligned columns. Without a header, the first column holds labels."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(*header or (), box=None, show_header=bool(header), pad_edge=False)
    for row in rows:
        table.add_row(*(Text(show(cell)) for cell in row))
    for column in table.columns:
        column.overflow = "fold"
    console = Console(width=None if sys.stdout.isatty() else 200)
    with console.capture() as captured:
        if title:
            console.print(Text(show(title), style="bold"))
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def variable_rows(variables: Mapping[str, Any] | None) -> list[tuple[str, Any]]:
    """Rows for a table, cut short if there are many."""
    rows = list((variables or {}).items())
    if len(rows) > MOST_ROWS:
        return [*rows[:MOST_ROWS], ("...", f"{len(rows) - MOST_ROWS:,} more; --json prints all")]
    return rows


@contextmanager
def progress_line(noun: str = "starts") -> Iterator[Callable[..., None]]:
    """A callback `(done, total, steps=0)` that reports on standard error once work runs long."""
    terminal, began = sys.stderr.isatty(), time.monotonic()
    due, shown = began + 2.0, False

    def report(done: int, total: int, steps: int = 0) -> None:
        nonlocal due, shown
        if (now := time.monotonic()) >= due:
            due, shown = now + (0.25 if terminal else 5.0), True
            work = f"{done:,} of {total:,} {noun}" if total > 1 else f"{steps:,} steps"
            line = f"{work} in {now - began:.0f} s"
            print(
                f"\r{line}\x1b[K" if terminal else f"{line}\n", end="", file=sys.stderr, flush=True
            )

    try:
        yield report
    finally:
        if shown and terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
