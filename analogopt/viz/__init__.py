"""Figures, block diagrams and the report. Each plot takes and returns matplotlib axes."""

from analogopt.viz.style import save_figure

__all__ = ["save_figure"]
