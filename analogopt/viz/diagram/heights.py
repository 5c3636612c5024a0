"""Give each cell and each input a height, so that nothing overlaps and most wires are straight."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from analogopt.viz.diagram.columns import Cell, Grid, Pin
from analogopt.viz.diagram.differences import Differences
from analogopt.viz.diagram.ordering import Order
from analogopt.viz.diagram.symbols import RADIUS, Symbol

CLEARANCE = 4.0  # around each cell
WIRE = 2.0  # what a wire takes on each side
REACH = RADIUS + 14  # from the centre of a circle to a wire that enters from above or below
PITCH = 16.0  # between the inputs of a tall symbol


def place_pins(
    grid: Grid, order: Order, symbols: dict[str, Symbol], apart: Iterable[tuple[Pin, Pin]]
) -> dict[Pin, float]:
    """The height of every pin. In each pair of `apart`, the first stays clear above the second."""
    plan = Differences()
    level = {right for _, right in order.straight}
    columns = defaultdict(list)
    for cell in sorted(grid.cells, key=order.rank.__getitem__):
        columns[cell.column].append(cell)
        if cell.passing:
            _enclose(plan, Pin(cell), WIRE, WIRE)
        else:
            arriving = sorted(grid.inputs[cell], key=lambda pair: order.rank[pair[1].cell])
            _shape(plan, cell, symbols[cell.name], [pin for pin, _ in arriving], level)
    for cells in columns.values():
        for upper, lower in pairwise(cells):
            plan.at_least(("bottom", upper), ("top", lower), 2 * CLEARANCE)
    for left, right in order.straight:
        if left.cell.passing and right.cell.passing:
            plan.equal(left, right)
        else:
            plan.keep_close([left, right], 8.0)
    for link in grid.links:
        feedback = any(grid.returns(pin.cell) for pin in link.pins)
        lone = 4.0 if link.pins[0].cell.passing else 3.0
        plan.keep_close(link.pins, 0.5 if feedback else 1.0 if len(link.pins) > 2 else lone)
    for high, low in apart:
        plan.at_least(high, low, 2 * CLEARANCE)
    plan.keep_close([(side, cell) for cell in grid.cells for side in ("top", "bottom")], 0.5)
    return {pin: y for pin, y in plan.solve().items() if isinstance(pin, Pin)}


def _enclose(plan: Differences, pin: Pin, above: float, below: float) -> None:
    plan.at_least(("top", pin.cell), pin, above)
    plan.at_least(pin, ("bottom", pin.cell), below)


def _shape(plan: Differences, cell: Cell, symbol: Symbol, pins: list[Pin], level: set[Pin]) -> None:
    centre = Pin(cell)
    _enclose(plan, centre, symbol.above, symbol.below)
    if symbol.stretches:
        for upper, lower in pairwise(pins):
            plan.at_least(upper, lower, PITCH)
        for pin in pins:
            _enclose(plan, pin, symbol.above, symbol.below)
        inset = PITCH / 2 * (len(pins) > 1)
        plan.at_least(pins[0], centre, inset)
        plan.at_least(centre, pins[-1], inset)
    elif pins:
        main = 0 if pins[0] in level and len(pins) < 3 else len(pins) // 2
        plan.equal(pins[main], centre)
        for k, pin in enumerate(pins):
            _enclose(plan, pin, WIRE, WIRE)
            if k != main:
                plan.at_least(*((pin, centre) if k < main else (centre, pin)), REACH)
    plan.keep_close([centre, *pins], 0.4)


def straighten(
    grid: Grid, symbols: dict[str, Symbol], y: dict[Pin, float], fixed: set[Pin]
) -> None:
    """Where only wires are in the way, let a wire drop straight into a circle, without a step."""
    taken: dict[int, list[_Taken]] = defaultdict(list)
    for cell in grid.cells:
        if cell.passing:
            taken[cell.column].append(_Taken(cell, y[Pin(cell)], y[Pin(cell)]))
        else:
            symbol = symbols[cell.name]
            levels = [height for pin, height in y.items() if pin.cell == cell]
            reach = levels if symbol.stretches else [y[Pin(cell)]]
            low, high = min(reach) - symbol.below, max(reach) + symbol.above
            taken[cell.column].append(_Taken(cell, min(low, *levels), max(high, *levels)))
    for link in grid.links:
        own = Cell(link.name, link.column, True)
        level = y[Pin(own)] if Pin(own) in link.right else y[link.left[0]]
        for pin in link.right:
            centre = y[Pin(pin.cell)]
            outward = (level - y[pin]) * (y[pin] - centre) > 0
            if pin in fixed or not outward or symbols[pin.cell.name].shape != "circle":
                continue
            drop = _Taken(pin.cell, min(level, y[pin]), max(level, y[pin]))
            others = [other for other in taken[link.column] if other.cell not in (own, pin.cell)]
            if not any(other.hinders(drop, level) for other in others):
                y[pin] = level
                taken[link.column].append(drop)


class _Taken(NamedTuple):
    """A stretch of a column."""

    cell: Cell
    low: float
    high: float

    def hinders(self, drop: "_Taken", level: float) -> bool:
        """A passing wire may be crossed, but not where the drop turns off."""
        low, high = (level, level) if self.cell.passing else (drop.low, drop.high)
        return self.low - 2 * CLEARANCE < high and low < self.high + 2 * CLEARANCE
