"""Networks: a problem goes in, and a netlist and its energy come out."""

from analogopt.networks.catalog import NETWORKS
from analogopt.networks.circuit import Circuit, compile
from analogopt.networks.definition import Board, Network, Trace, Wiring

__all__ = ["NETWORKS", "Board", "Circuit", "Network", "Trace", "Wiring", "compile"]
