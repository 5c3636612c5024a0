"""The TOML problem file."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scipy import sparse

from analogopt import limits
from analogopt.arrays import as_array, as_count, from_triplets
from analogopt.errors import InputError, check_keys, located, unknown
from analogopt.files import plain_math, read_text
from analogopt.problems.expressions import Constraint, Variable, constant_of
from analogopt.problems.parser import NAME, parse_constraints, parse_expression
from analogopt.problems.problem import Problem

VERSION = 1
_KEYS = ("version", "title", "minimize", "maximize", "subject_to", "variables", "data")
_FILE_KEYS: dict[str, Any] = {
    "file": str,
    "decimal": str,
    "delimiter": str,
    "encoding": str,
    "header": bool,
    "labels": bool,
    "sheet": str | int,
}
_VARIABLE_KEYS = ("size", "lower", "upper", "start", "labels")


def read_toml(path: Path) -> dict[str, Any]:
    """The document in a TOML file, in whatever encoding it was saved."""
    text = read_text(path)
    with located(path):
        try:
            try:
                return tomllib.loads(text)
            except tomllib.TOMLDecodeError:
                # A pasted minus sign in a number. Tried second, so that titles keep their dashes.
                return tomllib.loads(plain_math(text))
        except ValueError as error:
            raise InputError(f"not valid TOML: {error}") from None
        except RecursionError:
            raise InputError("not valid TOML: the brackets are nested too deeply") from None


def build_problem(document: Mapping[str, Any], folder: Path, data: Mapping[str, Any]) -> Problem:
    """The problem that a TOML document states, with `data` in place of its own entries."""
    check_keys(document, _KEYS)
    if as_count(document.get("version", VERSION), "version", 10**6) > VERSION:
        raise InputError(f"version {document['version']} needs a newer analogopt")
    names = _read_data(_table(document, "data"), folder, data)
    variables = _read_variables(_table(document, "variables"), names)
    names.update(variables)
    goals = {}
    for sense in ("minimize", "maximize"):
        if sense in document:
            with located(sense):
                goals[sense] = parse_expression(_text(document[sense]), names)
    with located("title"):
        title = _text(document.get("title", ""))
    constraints = _read_constraints(document.get("subject_to", []), names)
    return Problem(**goals, subject_to=constraints, variables=variables.values(), title=title)


def _table(document: Mapping[str, Any], key: str) -> dict[str, Any]:
    table = document.get(key, {})
    if not isinstance(table, dict):
        raise InputError(f"{key} must be a table, written [{key}]")
    for name, value in table.items():
        misplaced = isinstance(value, str) or (name == "subject_to" and isinstance(value, list))
        if name in ("minimize", "maximize", "subject_to") and misplaced:
            raise InputError(f"{key}.{name}: move {name} above the first [table] heading")
        if not re.fullmatch(NAME, name):
            raise InputError(f"{key}: {name!r} is not a name; use letters, digits and _")
    return table


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError("must be text in quotes")
    return value


def _read_data(
    table: Mapping[str, Any], folder: Path, overrides: Mapping[str, Any]
) -> dict[str, Any]:
    for name in overrides:
        if name not in table:
            raise unknown("data entry", name, table)
    names: dict[str, Any] = {}
    for name, value in {**table, **overrides}.items():
        if isinstance(value, str | dict):
            with located(f"data.{name}"):
                value = _read_entry({"file": value} if isinstance(value, str) else value, folder)
        if not sparse.issparse(value):
            value = as_array(value, f"data.{name}")
            if value.ndim > 2 or not value.size:
                raise InputError(f"data.{name} must be a number, a list of numbers or equal rows")
        names[name] = value
    return names


def _read_entry(entry: Mapping[str, Any], folder: Path) -> Any:
    """A data file with its reading options, or a sparse matrix as triplets."""
    if "file" in entry:
        from analogopt.problems.tables import read_array

        check_keys(entry, _FILE_KEYS)
        for key, value in entry.items():
            if not isinstance(value, _FILE_KEYS[key]):
                kind = "true or false" if _FILE_KEYS[key] is bool else "text in quotes"
                raise InputError(f"{key} must be {kind}")
        options = dict(entry)
        return read_array(folder / options.pop("file"), **options)
    check_keys(entry, ("file", "shape", "rows", "columns", "values"))
    return from_triplets(entry)


def _read_variables(table: Mapping[str, Any], data: Mapping[str, Any]) -> dict[str, Variable]:
    if not table:
        raise InputError("there are no variables; list them under [variables], as in x = {}")
    variables, count = {}, 0
    for name, entry in table.items():
        with located(f"variables.{name}"):
            if name in data:
                raise InputError("this name is also in [data]")
            if not isinstance(entry, dict):
                raise InputError("must be a table, such as {} or { size = 3, lower = 0 }")
            check_keys(entry, _VARIABLE_KEYS)
            options = {key: _resolve(key, value, data) for key, value in entry.items()}
            variables[name] = Variable(name, **options)
            if (count := count + variables[name].size) > limits.VARIABLES:
                raise InputError(f"the limit is {limits.VARIABLES:,} variables in all")
    return variables


def _resolve(key: str, value: Any, data: Mapping[str, Any]) -> Any:
    """A size, bound or start may be text: an expression in the data, or an infinity."""
    if not isinstance(value, str) or key == "labels":
        return value
    if plain_math(value).strip().lstrip("+-") == "inf" and value.count("-") < 2:
        return float("-inf" if "-" in plain_math(value) else "inf")
    with located(key):
        entries = constant_of(parse_expression(value, data))
    assert entries is not None
    return entries.item() if entries.size == 1 else entries


def _read_constraints(texts: Any, names: Mapping[str, Any]) -> list[Constraint]:
    if not isinstance(texts, list | str):
        raise InputError("subject_to must be a list of comparisons in quotes")
    constraints = []
    for k, text in enumerate([texts] if isinstance(texts, str) else texts):
        with located(f"subject_to[{k}]"):
            constraints += parse_constraints(_text(text), names)
    return constraints
