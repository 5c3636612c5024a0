"""The netlist in Graphviz's DOT language."""

from analogopt import blocks
from analogopt.netlist import Netlist
from analogopt.viz.diagram.columns import forward_graph
from analogopt.viz.style import plain


def dot_text(netlist: Netlist) -> str:
    """One node for each block, under its own name, and one edge for each input."""
    ids, forward = {name: f"b{k}" for k, name in enumerate(netlist.blocks)}, forward_graph(netlist)
    lines = ["digraph circuit {", "  rankdir=LR;", f"  label={_quoted(netlist.title)};"]
    lines += [f"  {ids[name]} [{_node(name, block)}];" for name, block in netlist.blocks.items()]
    for name, block in netlist.blocks.items():
        for source, mark in zip(netlist.sources(name), _marks(block), strict=True):
            notes = [f'headlabel="{mark}"'] if mark else []
            notes += [f'label="{width}"'] if (width := netlist[source].width) > 1 else []
            notes += [] if forward.has_edge(source, name) else ["constraint=false"]
            listed = f" [{', '.join(notes)}]" if notes else ""
            lines.append(f"  {ids[source]} -> {ids[name]}{listed};")
    return "\n".join([*lines, "}\n"])


def _node(name: str, block: blocks.Block) -> str:
    shape, kind = "shape=box", getattr(block, "kind", type(block).__name__)
    match block:
        case blocks.Integrator():
            shape += ", style=bold"
        case blocks.Summer() | blocks.Multiplier() | blocks.Divider():
            shape = "shape=ellipse"
        case blocks.Gain():
            shape, kind = "shape=triangle, orientation=270", "{}x{}".format(*block.matrix.shape)
        case blocks.Function(kind="power"):
            kind = f"power {block.exponent:g}"
    return f"label={_quoted(name, kind)}, {shape}"


def _marks(block: blocks.Block) -> list[str]:
    """What tells a block's inputs apart."""
    match block:
        case blocks.Summer():
            return list(block.signs)
        case blocks.Divider():
            return ["*", "/"]
        case blocks.Stack():
            return [str(k + 1) for k in range(len(block.sizes))]
    return [""] * len(block.inputs)


def _quoted(*lines: str) -> str:
    """In a label, Graphviz would read backslashes as commands and `&...;` as entities."""
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    return '"' + "\\n".join(plain(line, 200).translate(escapes) for line in lines) + '"'
