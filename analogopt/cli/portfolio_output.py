"""What `analogopt portfolio` prints."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from analogopt.cli.output import print_table, show

if TYPE_CHECKING:
    from analogopt.applications.portfolios import Portfolio

HELD = 5e-7  # a smaller weight prints as zero
LARGEST = 4  # holdings named in a row of the frontier


def summary(key: str, points: Sequence["Portfolio"]) -> dict[str, Any]:
    """The first portfolio's JSON, with all of them under `key` and the worst status of any."""
    entries = [point.to_dict() for point in points]
    worst = next((entry for entry in entries if entry["status"] != "settled"), entries[0])
    top = entries[0] | {name: worst[name] for name in ("status", "message")}
    top["optimal"] = all(entry["optimal"] for entry in entries)
    for entry in entries:
        del entry["table"]
    return top | {key: entries}


def print_portfolio(found: "Portfolio") -> None:
    model, result = found.model, found.result
    rows = [*_reading(found), *_settings(found), ("status", found.message)]
    if found.w is not None:
        figures = {model.risk.name: found.risk} | _figures(found)
        figures.pop("CVaR", None)
        if model.cap is not None or model.aversion is not None:
            rows.append(("objective", found.objective))
        rows += figures.items()
    if result is not None:
        if result.kkt_residual is not None:
            rows.append(
                ("optimal", f"{show(found.optimal)} (KKT residual {result.kkt_residual:.1e})")
            )
        rows.append(("circuit", f"{result.network} network, {result.states:,} states"))
    print_table(rows, title=model.title)
    if found.weights is not None:
        print()
        _print_weights([found], ["weight"])


def print_comparison(points: Sequence["Portfolio"]) -> None:
    print_table(_reading(points[0]), title="Models side by side")
    print()
    rows = [
        (
            p.model.name,
            p.status,
            *map(_short, [*_figures(p).values(), p.risk]),
            p.result and f"{p.result.states:,}",
            p.model.title,
        )
        for p in points
    ]
    print_table(rows, ("model", "status", *_figures(points[0]), "own risk", "states", "goal"))
    if solved := [p for p in points if p.w is not None]:
        print()
        _print_weights(solved, [p.model.name for p in solved])
    _print_remarks({p.model.name: p for p in points})


def print_frontier(points: Sequence["Portfolio"]) -> None:
    risk = points[0].model.risk.name
    title = f"Efficient frontier: mean return against {risk}"
    print_table([*_reading(points[0]), *_settings(points[0])], title=title)
    print()
    own = [] if risk in ("CVaR", "deviation") else [risk]
    rows = [
        (k + 1, *map(_short, [*_figures(p).values(), *[p.risk] * len(own)]), _largest(p))
        for k, p in enumerate(points)
    ]
    print_table(rows, ("point", *_figures(points[0]), *own, "largest weights"))
    _print_remarks({f"point {k + 1}": p for k, p in enumerate(points)})


def _reading(found: "Portfolio") -> list[tuple[str, Any]]:
    market = found.model.market
    assert market.reading is not None
    return [
        ("read as", str(market.reading)),
        *(("note", note) for note in market.reading.notes),
        ("returns", f"{len(market.history()):,} periods of {market.size:,} assets; per period"),
    ]


def _settings(found: "Portfolio") -> list[tuple[str, Any]]:
    settings = found.model.risk.settings
    hidden = ("holdings", "time_limit")
    return [(name.replace("_", " "), v) for name, v in settings.items() if name not in hidden]


def _figures(found: "Portfolio") -> dict[str, float | None]:
    level = f"{100 * found.model.context.beta:g}%"
    return {
        "mean return": found.mean_return,
        "deviation": found.deviation,
        f"VaR {level}": found.value_at_risk,
        f"CVaR {level}": found.cvar,
    }


def _short(value: float | None) -> str | None:
    return None if value is None else f"{value:.5g}"


def _print_weights(points: Sequence["Portfolio"], header: Sequence[str]) -> None:
    """The assets that any of the portfolios holds, in the table's order."""
    digits = 6 if len(points) == 1 else 4
    weights = [point.weights or {} for point in points]
    held = [name for name in weights[0] if any(abs(w[name]) >= HELD for w in weights)]
    rows = [(name, *(f"{w[name]: z.{digits}f}" for w in weights)) for name in held]
    print_table(rows, ("asset", *header))
    if rest := len(weights[0]) - len(held):
        print(f"{rest:,} more not held")


def _largest(point: "Portfolio") -> str:
    if point.status != "settled" or point.weights is None:
        return point.status
    held = sorted(
        ((name, w) for name, w in point.weights.items() if abs(w) >= HELD),
        key=lambda pair: -abs(pair[1]),
    )
    more = f" and {len(held) - LARGEST} more" if len(held) > LARGEST else ""
    return ", ".join(f"{name} {w:.3f}" for name, w in held[:LARGEST]) + more


def _print_remarks(points: dict[str, "Portfolio"]) -> None:
    """The message of each portfolio that is not simply a circuit's proved optimum."""
    remarks: dict[str, list[str]] = {}
    for label, point in points.items():
        if not point.optimal or point.search is not None:
            remarks.setdefault(point.message, []).append(label)
    if remarks:
        print()
        print_table(
            ("all" if len(labels) == len(points) > 1 else ", ".join(labels), message)
            for message, labels in remarks.items()
        )
