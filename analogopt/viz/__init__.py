"""Figures, block diagrams and the report. Each plot takes and returns matplotlib axes."""

from importlib import import_module
from typing import Any

# Modules load on first use, so that a plot of a run loads no reference solver.
_EXPORTS = {
    "basins": ["plot_basins"],
    "bounds": ["plot_bounds"],
    "convergence": ["plot_convergence", "plot_energy"],
    "diagram": ["plot_diagram", "save_diagram"],
    "frontier": ["plot_frontier", "plot_frontier_weights"],
    "hardware": ["plot_budget", "plot_distribution", "plot_sweep", "plot_waveforms", "plot_yield"],
    "phase": ["plot_phase"],
    "report": ["save_report"],
    "spectra": ["plot_spectrum"],
    "style": ["save_figure"],
    "transients": ["plot_transient"],
}

__all__ = sorted(name for names in _EXPORTS.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _EXPORTS.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
