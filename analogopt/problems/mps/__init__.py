"""The reader of MPS and QPS files."""

from analogopt.problems.mps.model import MpsModel
from analogopt.problems.mps.reader import read_mps

__all__ = ["MpsModel", "read_mps"]
