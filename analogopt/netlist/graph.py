"""The netlist: named blocks, and the wire into each input port."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from types import MappingProxyType

import networkx as nx
import numpy as np

from analogopt import limits
from analogopt.arrays import Array
from analogopt.blocks import Block, Integrator
from analogopt.errors import InputError, unknown


@dataclass(frozen=True)
class Settings:
    """How a netlist is simulated unless the caller says otherwise.

    `damped` states that the circuit is known not to ring for ever, so a slowly fading oscillation
    is followed to its end instead of being reported.
    """

    rtol: float = 1e-6
    atol: float = 1e-9
    damped: bool = False


@dataclass(frozen=True)
class Readout:
    """Entries of a block's output that are reported under a name; one entry if `size` is None."""

    block: str
    first: int = 0
    size: int | None = None


class Netlist:
    """Blocks and wires. The states are the integrators' outputs, in the order of adding.

    Example:
        net = Netlist()
        net.add("x", Integrator(initial=1.0), "decay")
        net.add("decay", Gain(-2.0), "x")
    """

    def __init__(self, title: str = "") -> None:
        self.title = title
        self.settings = Settings()
        self.readouts: dict[str, Readout] = {}
        self.objective: str | None = None  # the block that gives the objective, if any
        self.revision = 0  # counts edits, so that lowered code is never stale
        self._blocks: dict[str, Block] = {}
        self._sources: dict[str, list[str | None]] = {}
        self._renamed: dict[str, str] = {}
        self._counts: dict[str, int] = {}

    @property
    def blocks(self) -> Mapping[str, Block]:
        return MappingProxyType(self._blocks)

    def __getitem__(self, name: str) -> Block:
        if name not in self._blocks:
            raise unknown("block", name, self._blocks)
        return self._blocks[name]

    def add(self, name: str, block: Block, *sources: str) -> str:
        """Add a block with wires from `sources` to its first ports. They may be added later."""
        if not isinstance(name, str) or not name:
            raise InputError(f"a block's name must be text, not {name!r}")
        if not isinstance(block, Block):
            raise InputError(f"{name!r} must be a block, not {type(block).__name__}")
        if name in self._blocks:
            raise InputError(f"there is already a block named {name!r}")
        self._put(name, block, list(sources))
        return name

    def replace(self, name: str, block: Block, *sources: str) -> None:
        """Put another block in this one's place, with the same wires unless `sources` are given."""
        self[name]
        self._put(name, block, list(sources) or self._sources[name][: len(block.inputs)])

    def _put(self, name: str, block: Block, sources: list[str | None]) -> None:
        if (spare := len(block.inputs) - len(sources)) < 0:
            raise InputError(f"block {name!r} has {len(block.inputs)} inputs, not {len(sources)}")
        self._blocks[name] = block
        self._sources[name] = sources + [None] * spare
        self.revision += 1

    def connect(self, source: str, target: str, port: int | None = None) -> None:
        """Wire the output of `source` to a port of `target`, by default the first free one."""
        self[source], self[target]
        ports = self._sources[target]
        if port is None and None not in ports:
            raise InputError(f"block {target!r} has no free input")
        port = ports.index(None) if port is None else port
        if not 0 <= port < len(ports):
            raise InputError(f"block {target!r} has no input {port}")
        if ports[port] is not None:
            raise InputError(f"input {port} of {target!r} is already wired to {ports[port]!r}")
        ports[port] = source
        self.revision += 1

    def prune(self, keep: Iterable[str] = ()) -> None:
        """Remove the blocks that neither an integrator nor one in `keep` depends on."""
        for name in set(self._blocks) - self.feeding([*keep, *self.integrators]):
            del self._blocks[name], self._sources[name]
        self.revision += 1

    def rename(self, old: str, new: str) -> None:
        """Give a block another name. Wires that were made with the old one still work."""
        self[old]
        if new in self._blocks:
            raise InputError(f"there is already a block named {new!r}")
        self._blocks = {new if name == old else name: b for name, b in self._blocks.items()}
        self._sources[new] = self._sources.pop(old)
        self._renamed.pop(new, None)
        self._renamed[old] = new
        self.revision += 1

    def current_name(self, name: str) -> str:
        while name not in self._blocks and name in self._renamed:
            name = self._renamed[name]
        return name

    def unused_name(self, stem: str) -> str:
        while True:
            self._counts[stem] = self._counts.get(stem, 0) + 1
            name = f"{stem}{self._counts[stem]}"
            if name not in self._blocks and name not in self._renamed:
                return name

    def sources(self, name: str) -> list[str]:
        """The block that feeds each input port of `name`."""
        found = []
        for port, source in enumerate(self._sources[name]):
            if source is None:
                raise InputError(f"input {port} of block {name!r} is not wired")
            if (source := self.current_name(source)) not in self._blocks:
                raise InputError(f"block {name!r}: {unknown('source', source, self._blocks)}")
            found.append(source)
        return found

    @property
    def graph(self) -> nx.MultiDiGraph:
        """A networkx copy. Each node has its `block`, and each edge's key is the input port."""
        graph = nx.MultiDiGraph()
        graph.add_nodes_from((name, {"block": block}) for name, block in self._blocks.items())
        for name in self._blocks:
            graph.add_edges_from((s, name, port, {}) for port, s in enumerate(self.sources(name)))
        return graph

    @property
    def integrators(self) -> dict[str, Integrator]:
        return {name: b for name, b in self._blocks.items() if isinstance(b, Integrator)}

    @property
    def states(self) -> int:
        return sum(block.size for block in self.integrators.values())

    @property
    def state_slices(self) -> dict[str, slice]:
        """Where each integrator's output lies in a row of states."""
        slices, first = {}, 0
        for name, block in self.integrators.items():
            slices[name], first = slice(first, first + block.size), first + block.size
        return slices

    @property
    def state_names(self) -> list[str]:
        return [
            f"{name}[{i}]" if block.size > 1 else name
            for name, block in self.integrators.items()
            for i in range(block.size)
        ]

    @property
    def initial(self) -> Array:
        return np.concatenate([[], *(block.initial for block in self.integrators.values())])

    def check(self) -> list[str]:
        """Refuse loose ports, unequal sizes and algebraic loops. Returns the blocks in an order
        in which each, integrators apart, comes after those that feed it."""
        graph = self.graph
        for source, target, port in graph.edges(keys=True):
            given, wanted = self[source].width, self[target].inputs[port]
            if given != wanted:
                raise InputError(
                    f"input {port} of block {target!r} has size {wanted}, "
                    f"but {source!r} gives size {given}"
                )
        if (signals := sum(block.width for block in self._blocks.values())) > limits.SIGNALS:
            raise InputError(f"there are {signals:,} signals; the limit is {limits.SIGNALS:,}")
        graph.remove_edges_from(list(graph.in_edges(self.integrators, keys=True)))
        try:
            return list(nx.topological_sort(graph))
        except nx.NetworkXUnfeasible:
            loop = [edge[0] for edge in nx.find_cycle(graph)]
        path = " -> ".join(repr(name) for name in [*loop, loop[0]])
        raise InputError(f"algebraic loop {path}: every loop needs an integrator")

    def feeding(self, names: Iterable[str]) -> set[str]:
        """The named blocks, and all that they depend on."""
        found, pending = set(), list(names)
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += self.sources(name)
        return found

    def copy(self) -> "Netlist":
        return self._part(set(self._blocks))

    def live(self) -> "Netlist":
        """A copy with only the blocks that take part in the dynamics, and so without meters."""
        return self._part(self.feeding(self.integrators))

    def _part(self, names: set[str]) -> "Netlist":
        part = Netlist(self.title)
        part.settings, part._renamed = self.settings, dict(self._renamed)
        part._blocks = {name: b for name, b in self._blocks.items() if name in names}
        part._sources = {name: list(self._sources[name]) for name in part._blocks}
        part.readouts = {label: r for label, r in self.readouts.items() if r.block in names}
        part.objective = self.objective if self.objective in names else None
        return part

    def __repr__(self) -> str:
        return f"<Netlist {self.title!r}: {len(self._blocks)} blocks, {self.states} states>"
