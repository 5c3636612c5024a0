"""Each module's curve twice: wired from blocks for the simulator, and as text for SPICE."""

from collections.abc import Sequence

import numpy as np

from analogopt import blocks
from analogopt.hardware.elements import Curve
from analogopt.netlist import Wire

SHARPEST_STEP = 1e-4  # volts; SPICE needs a slope


def wire_curves(curves: Sequence[Curve], a: Wire, b: Wire, width: float) -> Wire:
    """The outputs of modules whose curves differ at most in the value of the knee."""
    name, exponent = curves[0].name, curves[0].exponent
    knee = None if curves[0].knee is None else np.array([curve.knee for curve in curves])
    match name:
        case "product":
            return a * b
        case "quotient":
            return a / (b if knee is None else b.through(blocks.Box, knee))
        case "share":
            ratio = a / b.through(blocks.Box, 1e-100 if knee is None else knee)
            return ratio.through(blocks.Box, 0.0, 1.0)
        case "length":
            squares = a * a + b * b + (1e-200 if knee is None else knee**2)
            return squares.through(blocks.Function, "sqrt")
        case "step" if width:
            return (a / width).through(blocks.Function, "tanh") * 0.5 + 0.5
        case "step":
            return a.through(blocks.Comparator)
        case "exp" if knee is not None:
            return a.through(blocks.Box, upper=knee).through(blocks.Function, "exp")
    options = {"exponent": exponent} if name == "power" else {}
    if knee is None:
        return a.through(blocks.Function, name, **options)
    slope = exponent * knee ** (exponent - 1) if name == "power" else 1 / knee
    inside = a.through(blocks.Box, knee).through(blocks.Function, name, **options)
    return inside + a.through(blocks.DeadZone, knee) * slope


def spice_curve(curve: Curve, width: float) -> tuple[str, str]:
    """A name for the curve, and its formula in the subcircuit's nodes and parameters."""
    name, a, b = curve.name, "{ka}*v(a)", "{kb}*v(b)"
    if name == "power" and curve.knee is None:
        name = "odd_power" if curve.exponent % 2 else "even_power"
    inside, below = f"max({a}, {{knee}})", f"min({a} - {{knee}}, 0)"
    return name, {
        "product": "v(a)*v(b)",
        "quotient": f"{a}/max({b}, {{knee}})",
        "share": f"max(0, min(1, {a}/max({b}, {{knee}})))",
        "length": f"sqrt({a}*{a} + {b}*{b} + {{knee*knee}})",
        "step": f"0.5 + 0.5*tanh({a}/{max(width, SHARPEST_STEP):.6e})",
        "exp": f"exp(min({a}, {{knee}}))",
        "log": f"ln({inside}) + {below}/{{knee}}",
        "power": f"pow({inside}, {{p}}) + {below}*{{p*knee**(p - 1)}}",
        "odd_power": f"{a}*pow({a}*{a} + 1e-60, {{(p - 1)/2}})",
        "even_power": f"pow({a}*{a} + 1e-60, {{p/2}})",
        "softplus": f"max({a}, 0) + ln(1 + exp(-abs({a})))",
    }.get(name, f"{name}({a})")
