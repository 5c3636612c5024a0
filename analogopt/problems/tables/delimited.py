"""Splitting text into cells, with the delimiter that makes the most of them values."""

import csv
import re
from collections.abc import Iterator

from analogopt import limits
from analogopt.errors import InputError
from analogopt.files import decode, plain_math
from analogopt.problems.tables.dates import spelled_date
from analogopt.problems.tables.grid import Grid, Row
from analogopt.problems.tables.numbers import is_number

_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_NAMES |= {"؛": "Arabic semicolons", "،": "Arabic commas", "，": "full-width commas"}
_ONE_COLUMN = "\0"  # occurs in no text
_COMMENT = re.compile(r"# |#$|##|//|% ")
_DECORATION = re.compile(r"```|~~~|[-|:+= ]*(---|===)[-|:+= ]*$")  # Markdown's fences and rules
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u202a\u202b\u202c \t\u00a0"


def read_delimited(
    data: bytes, encoding: str | None, delimiter: str | None, decimal: str | None
) -> Grid:
    """The cells of a text file."""
    text, guess = decode(data, encoding)
    if sum(map(text.count, ",;\t|\n")) > limits.MATRIX_ENTRIES:
        raise InputError(f"more cells than the limit of {limits.MATRIX_ENTRIES:,}")
    grid = Grid()
    if guess:
        grid.warnings.append(f"not UTF-8, so read as {guess}; set encoding if names look wrong")
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t ]*', lines[0], re.IGNORECASE):
        delimiter, lines[0] = delimiter or declared[1], ""
    comment = _blank_comments(lines)
    if delimiter in ('"', "\n", "\r"):
        raise InputError(f"{delimiter!r} cannot be the delimiter")
    grid.delimiter = delimiter or _detect(grid, lines, decimal)
    grid.rows = list(_split(lines, grid.delimiter))
    if comment and grid.rows:
        _restore_header(grid, comment, grid.delimiter)
    if grid.delimiter in _NAMES and grid.delimiter != ",":
        grid.notes.append(f"cells separated by {_NAMES[grid.delimiter]}")
    return grid


def _blank_comments(lines: list[str]) -> str:
    """Empty the comment lines, and return the last one above all other text."""
    last, started = "", False
    for k, line in enumerate(lines):
        if _COMMENT.match(line):
            last, lines[k] = last if started else line[2:], ""
        elif len(line) < 2000 and _DECORATION.match(line):
            lines[k] = ""
        elif line.strip():
            started = True
    return last


def _restore_header(grid: Grid, comment: str, delimiter: str) -> None:
    """NumPy's `savetxt` writes the column names as a comment."""
    first = grid.rows[0]
    names = [name.strip() for name in comment.split(None if delimiter == " " else delimiter)]
    fits = len(names) == len(first.cells) and is_number(first.cells[-1])
    if fits and not any(map(is_number, names)):
        grid.rows.insert(0, Row(first.line - 1, names))


def _split(lines: list[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip(" ") for line in lines]
    ended = (line + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            # A name may hold a line break, but a quote that swallows rows was never closed.
            if reader.line_num > start and any(re.search(r"\d.*\n.*\d", c[:500]) for c in cells):
                raise InputError(f"line {start}: a quotation mark is not closed")
            cells = [cell.strip().strip(_INVISIBLE) for cell in cells]
            if any(cells):
                yield Row(start, cells)
            start = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {start}: a cell is too long, or a quote is not closed") from None


def _detect(grid: Grid, lines: list[str], decimal: str | None) -> str:
    filled = [line for line in lines if line.strip()]
    if _is_one_column(grid, filled, decimal):
        return _ONE_COLUMN
    sample = [line[:2000] for line in filled[:: max(1, len(filled) // 40)]]
    present = [mark for mark in _NAMES if any(mark in line for line in sample)]
    # Spaces also stand in titles, labels and dates, so they need to part the last rows cleanly.
    ends = [line.split() for line in sample if re.search(r"\d", line)][-3:]
    if " " in present and not any(len(words) > 1 and is_number(words[-1]) for words in ends):
        present.remove(" ")
    # Ties go to the earlier mark, and any mark that cuts values apart loses to no mark at all.
    return max([*present, _ONE_COLUMN], key=lambda mark: _score(sample, mark))


def _score(lines: list[str], delimiter: str) -> int:
    """How many digits stand in cells that are values."""
    rows = [row.cells for line in lines for row in _split([line], delimiter)]
    if delimiter == " ":  # a mark left inside a word shows that it was the delimiter
        rows = [r for r in rows if all(is_number(c) or not re.search("[,;|]", c) for c in r)]
        rows = [r for r in rows if sum(not is_number(c) for c in r[1:]) < len(r) / 3]
    cells = (cell for row in rows for cell in row)
    return sum(sum(map(str.isdigit, c)) for c in cells if is_number(c) or spelled_date(c))


def _is_one_column(grid: Grid, lines: list[str], decimal: str | None) -> bool:
    """Lines such as `0,25` are two whole numbers or one number with a comma."""
    form = re.compile(r"[-+]?[0-9]+(,[0-9]+)?|[-+]?[1-9][0-9]{0,2},[0-9]{3}\.[0-9]+|[-+.0-9]+")
    texts = [plain_math(line).strip().rstrip("% ") for line in lines]
    start = next((k for k, text in enumerate(texts) if form.fullmatch(text)), len(texts))
    above, body = texts[:start], texts[start:]
    pairs = [text.split(",") for text in body if "," in text]
    if not pairs or not all(map(form.fullmatch, body)) or (above and "," in above[-1]):
        return False
    if decimal == "," or any(re.match(r"0[0-9]", b) or a == "-0" for a, b in pairs):
        return True
    example = ",".join(max(pairs, key=lambda pair: len(pair[1])))
    doubt = (
        f"{example[:40]!r} may be two numbers or one; set delimiter to ',' for two columns, "
        "or to ';' for one"
    )
    if not all(b.isdigit() for _, b in pairs):
        if len(pairs) < len(body) or above:
            raise InputError(doubt)
        return False
    long = any(len(b) > 1 for _, b in pairs)
    fractions = "%" in lines[-1] or (long and all(a == "0" for a, _ in pairs))
    if above or len(pairs) < len(body) or fractions:
        raise InputError(doubt)
    if long or len(pairs) > 2:
        grid.warnings.append(f"{doubt} (it was read as two)")
    return False
