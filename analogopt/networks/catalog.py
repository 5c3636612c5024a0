"""The networks by name."""

from analogopt.errors import InputError, unknown
from analogopt.networks.augmented import AUGMENTED
from analogopt.networks.definition import Network
from analogopt.networks.projection import PROJECTION

NETWORKS = {network.name: network for network in (AUGMENTED, PROJECTION)}


def find_network(network: str | Network) -> Network:
    if isinstance(network, Network):
        return network
    if not isinstance(network, str):
        raise InputError(f"network must be a name or a Network, not a {type(network).__name__}")
    if network not in NETWORKS:
        raise unknown("network", network, NETWORKS)
    return NETWORKS[network]
