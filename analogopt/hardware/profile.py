"""Profiles: how good the parts are, and the rules by which a circuit is sized for them."""

import math
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from analogopt.arrays import as_count
from analogopt.errors import InputError, check_keys, located, shorten, unknown
from analogopt.files import PathLike
from analogopt.problems.problem_file import read_toml

VERSION = 1
INF = math.inf

# The range of each value. Its ideal, the default, is allowed as well.
_RANGES = {
    "open_loop_gain": (1, 1e15),
    "gain_bandwidth": (1e-3, 1e15),
    "slew_rate": (1e-3, 1e18),
    "rail": (1e-3, 1e6),
    "offset": (0, 10),
    "noise": (0, 10),
    "noise_bandwidth": (1e-3, 1e12),
    "diode_drop": (0, 5),
    "resistor_tolerance": (0, 0.5),
    "capacitor_tolerance": (0, 0.5),
    "capacitor_leakage": (0, 1e9),
    "multiplier_error": (0, 0.5),
    "multiplier_bandwidth": (1e-3, 1e15),
    "generator_error": (0, 0.5),
    "generator_bandwidth": (1e-3, 1e15),
    "comparator_width": (0, 10),
    "coefficient_bits": (1, 52),
    "readout_bits": (1, 52),
    "full_scale": (1e-3, 1e4),
    "fill": (0.01, 10),
    "max_gain": (1, 1e6),
    "rate": (1e-6, 1e12),
    "min_resistance": (1, 1e9),
    "max_resistance": (1, 1e15),
}
DESIGN_RULES = ("full_scale", "fill", "max_gain", "rate", "min_resistance", "max_resistance")


@dataclass(frozen=True, kw_only=True)
class Profile:
    """Part parameters in volts, seconds, hertz and ohms. Every default is an ideal part.

    Offsets, tolerances and errors are limits: each part draws its own uniformly within them.
    """

    title: str = ""
    open_loop_gain: float = INF
    gain_bandwidth: float = INF
    slew_rate: float = INF
    rail: float = INF
    offset: float = 0.0
    noise: float = 0.0
    noise_bandwidth: float = 1e4
    diode_drop: float = 0.0
    resistor_tolerance: float = 0.0
    capacitor_tolerance: float = 0.0
    capacitor_leakage: float = 0.0
    multiplier_error: float = 0.0
    multiplier_bandwidth: float = INF
    generator_error: float = 0.0
    generator_bandwidth: float = INF
    comparator_width: float = 0.0
    coefficient_bits: float = INF
    readout_bits: float = INF
    full_scale: float = 10.0
    fill: float = 0.7
    max_gain: float = 20.0
    rate: float | None = None
    min_resistance: float = 1e4
    max_resistance: float = 1e7

    def __post_init__(self) -> None:
        if not isinstance(self.title, str):
            raise InputError("title must be text in quotes")
        for field in fields(self)[1:]:
            value = getattr(self, field.name)
            if value is not field.default:
                object.__setattr__(self, field.name, _checked(field.name, value, field.default))
        if self.rail <= self.diode_drop:
            raise InputError(f"rail must be above the diode_drop of {self.diode_drop:g} V")
        if self.max_resistance < 10 * self.min_resistance:
            raise InputError("max_resistance must be at least 10 times min_resistance")

    def changed(self, **values: Any) -> "Profile":
        """A copy with other values for the named parameters."""
        check_keys(values, ["title", *_RANGES])
        return replace(self, **values)

    @property
    def span(self) -> float:
        """The full scale that a design uses: less than asked for if the rails are near."""
        return min(self.full_scale, 0.85 * (self.rail - self.diode_drop))

    @property
    def top_rate(self) -> float:
        """`rate`, or else one that leaves every active part ten times faster than the loops."""
        if self.rate is not None:
            return self.rate
        poles = self.gain_bandwidth / (1 + self.max_gain)
        poles = min(poles, self.multiplier_bandwidth, self.generator_bandwidth)
        return min(1e4, 2 * math.pi * poles / 10, self.slew_rate / self.span)


def _checked(name: str, value: Any, default: Any) -> float:
    if isinstance(value, bool) or not hasattr(value, "__float__") or np.ndim(value):
        raise InputError(f"{name} must be a plain number, not {shorten(repr(value))}")
    least, most = _RANGES[name]
    if value != default and not least <= value <= most:
        cause = "cannot be negative; it must" if value < 0 else "must"
        hint = ", or inf" * (default == INF) + " (0.01 is 1 %)" * (most == 0.5)
        raise InputError(
            f"{name} {cause} be from {least:g} to {most:g}{hint}, not {shorten(str(value))}"
        )
    if name.endswith("_bits") and value != INF:
        as_count(value, name, int(most))
    return float(value)


def shipped_profiles() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("profiles/*.toml"))}


def load_profile(source: Profile | PathLike, **changes: Any) -> Profile:
    """A shipped profile by name, or a TOML file, with `changes` to its values."""
    if not isinstance(source, Profile):
        source = _read(_find(source))
    return source.changed(**changes)


def _find(source: Any) -> Path:
    if not isinstance(source, str) and not hasattr(source, "__fspath__"):
        raise InputError(f"a profile is a name, a file or a Profile, not {shorten(repr(source))}")
    shipped, path = shipped_profiles(), Path(source)
    if source in shipped:
        return shipped[source]
    try:
        if path.suffix or path.name != str(source) or path.exists():
            return path
    except (OSError, ValueError):
        return path  # the reader says what is wrong with it
    raise unknown("profile", source, shipped)


def _read(path: Path) -> Profile:
    table = read_toml(path)
    with located(path):
        if not table:
            raise InputError("the profile is empty; for parts without errors, use `ideal`")
        if as_count(table.pop("version", VERSION), "version", 10**6) > VERSION:
            raise InputError("this version of the format needs a newer analogopt")
        for key, value in table.items():
            if isinstance(value, dict):
                raise InputError(f"unknown key [{shorten(key)}]; a profile has no tables")
        check_keys(table, ["base", "title", *_RANGES])
        if "base" not in table:
            return Profile(**table)
        if not isinstance(base := table.pop("base"), str) or base not in shipped_profiles():
            raise unknown("base", base, shipped_profiles())
        return load_profile(base, **{"title": "", **table})
