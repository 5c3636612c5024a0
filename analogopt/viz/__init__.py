"""Figures, block diagrams and the report. Each plot takes and returns matplotlib axes."""

from analogopt.viz.basins import plot_basins
from analogopt.viz.convergence import plot_convergence, plot_energy
from analogopt.viz.diagram import plot_diagram, save_diagram
from analogopt.viz.phase import plot_phase
from analogopt.viz.report import save_report
from analogopt.viz.spectra import plot_spectrum
from analogopt.viz.style import save_figure
from analogopt.viz.transients import plot_transient

__all__ = [
    "plot_basins",
    "plot_convergence",
    "plot_diagram",
    "plot_energy",
    "plot_phase",
    "plot_spectrum",
    "plot_transient",
    "save_diagram",
    "save_figure",
    "save_report",
]
