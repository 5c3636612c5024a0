"""Block diagrams, laid out from the netlist alone.

The passes: `symbols` (how each block looks), `columns` (left to right), `ordering` (top to bottom),
`heights` (straight wires), `routing` (right-angled wires between columns) and `drawing`.
"""

from analogopt.viz.diagram.drawing import plot_diagram, save_diagram

__all__ = ["plot_diagram", "save_diagram"]
