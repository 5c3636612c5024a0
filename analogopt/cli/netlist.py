"""`analogopt netlist`."""

from pathlib import Path
from typing import Annotated

import typer

from analogopt.cli import options
from analogopt.cli.output import print_json
from analogopt.errors import InputError, located


def command(
    problem: options.ProblemArgument,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="A .json file.")],
    network: options.NetworkOption = "augmented",
    settings: options.SetOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Write a problem's circuit."""
    from analogopt.networks import compile

    if output.suffix.lower() != ".json":
        raise InputError(f"{output}: the name must end in .json")
    loaded, chosen = options.load_problem(problem, settings)
    with located(problem):
        circuit = compile(loaded, network, **chosen)
    circuit.save(output)
    blocks = len(circuit.netlist.live().blocks)
    if as_json:
        print_json(
            {"file": str(output), "network": network, "states": circuit.states, "blocks": blocks}
        )
    else:
        print(f"wrote {output}: {network} network, {circuit.states:,} states, {blocks:,} blocks")
