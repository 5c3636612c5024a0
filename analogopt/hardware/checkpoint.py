"""The file in which a study saves its trials as they finish: JSON, one batch to a line."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from analogopt.errors import InputError, located
from analogopt.files import PathLike, write_text
from analogopt.hardware.bench import OUTCOMES, Bench, Readings

FORMAT, VERSION = "analogopt-trials", 1


def _fingerprint(bench: Bench, seed: int) -> str:
    described = bench.schematic, replace(bench.profile, title=""), bench.duration, seed
    with np.printoptions(floatmode="unique", legacy=False):
        return hashlib.sha256(repr(described).encode()).hexdigest()


@dataclass(frozen=True)
class Checkpoint:
    path: PathLike
    bench: Bench
    seed: int

    @contextmanager
    def _errors(self) -> Iterator[None]:
        with located(self.path):
            try:
                yield
            except OSError as error:
                raise InputError(f"cannot be used: {str(error.strerror).lower()}") from None

    def resume(self) -> Iterator[Readings]:
        """The saved batches. A file that is missing or empty is begun, and no other is changed,
        except that a last line which a kill cut short is taken off."""
        header = {
            "format": FORMAT,
            "version": VERSION,
            "study": _fingerprint(self.bench, self.seed),
        }
        if os.path.exists(self.path) and not os.path.isfile(self.path):
            raise InputError(f"{self.path}: a checkpoint must be a plain file")
        if not os.path.exists(self.path) or not os.path.getsize(self.path):
            write_text(self.path, json.dumps(header) + "\n")
        with self._errors(), open(self.path, "r+b") as file:
            _check_header(file.readline(1000), header)
            for number, line in enumerate(iter(file.readline, b""), 2):
                if not line.endswith(b"\n"):
                    file.truncate(file.tell() - len(line))
                    return
                yield self._parse(line, number)

    def _parse(self, line: bytes, number: int) -> Readings:
        try:
            trials, outcome, settling, volts, overloads = zip(*json.loads(line), strict=True)
            overloaded = np.zeros((len(trials), self.bench.active.size), bool)
            for row, parts in zip(overloaded, overloads, strict=True):
                row[parts] = True
            return Readings(
                np.array(trials, np.uint32).astype(int),
                np.array([OUTCOMES.index(name) for name in outcome]),
                np.array(settling, float).reshape(len(trials)),
                np.array(volts, float).reshape(len(trials), self.bench.outputs),
                overloaded,
            )
        except (ValueError, TypeError, IndexError, OverflowError, RecursionError):
            raise InputError(
                f"line {number} is damaged; delete it to run its trials again"
            ) from None

    def add(self, readings: Readings) -> None:
        rows = zip(
            readings.trials.tolist(),
            (OUTCOMES[code] for code in readings.outcome),
            _with_nulls(readings.settling_time),
            _with_nulls(readings.volts),
            (np.flatnonzero(row).tolist() for row in readings.overloaded),
            strict=True,
        )
        with self._errors(), open(self.path, "a", encoding="ascii") as file:
            file.write(json.dumps(list(rows), separators=(",", ":")) + "\n")


def _with_nulls(values: np.ndarray) -> list[object]:
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def _check_header(line: bytes, wanted: dict[str, object]) -> None:
    try:
        found = json.loads(line)
    except (ValueError, RecursionError):
        found = None
    if not isinstance(found, dict) or found.get("format") != FORMAT or not line.endswith(b"\n"):
        raise InputError("this is not a checkpoint, so it is left as it is; name another file")
    if found.get("version") != VERSION:
        raise InputError("this checkpoint needs another version of analogopt")
    if found != wanted:
        raise InputError(
            "this checkpoint is of another circuit, profile or seed; name another file or delete it"
        )
