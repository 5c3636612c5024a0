"""The networks by name."""

from analogopt.errors import InputError, unknown
from analogopt.networks.augmented import AUGMENTED
from analogopt.networks.contraction import CONTRACTION
from analogopt.networks.definition import Network
from analogopt.networks.kennedy_chua import KENNEDY_CHUA
from analogopt.networks.kkt import KKT
from analogopt.networks.lagrange import LAGRANGE
from analogopt.networks.merit import MERIT
from analogopt.networks.merit_reduced import MERIT_REDUCED
from analogopt.networks.primal_dual import PRIMAL_DUAL
from analogopt.networks.projection import PROJECTION
from analogopt.networks.projection_reduced import PROJECTION_REDUCED
from analogopt.networks.switched import SWITCHED
from analogopt.networks.tank_hopfield import TANK_HOPFIELD

NETWORKS = {
    network.name: network
    for network in (
        AUGMENTED,
        PROJECTION,
        PROJECTION_REDUCED,
        MERIT,
        MERIT_REDUCED,
        LAGRANGE,
        KENNEDY_CHUA,
        TANK_HOPFIELD,
        SWITCHED,
        KKT,
        CONTRACTION,
        PRIMAL_DUAL,
    )
}


def find_network(network: str | Network) -> Network:
    if isinstance(network, Network):
        return network
    if not isinstance(network, str):
        raise InputError(f"network must be a name or a Network, not a {type(network).__name__}")
    if network not in NETWORKS:
        raise unknown("network", network, NETWORKS)
    return NETWORKS[network]
