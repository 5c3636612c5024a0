"""Settle the Netlib LPs and the Maros-Meszaros QPs with default options.

HiGHS (for LPs) or Clarabel (for QPs) solves the same problem beside each, for honesty: when only
the optimum is wanted, they are the faster way. Our time includes compiling and checking.

    python benchmarks/public_sets.py [NAME ...]
"""

import csv
import sys
import time

from circuits import data_folder

import analogopt
from analogopt import reference


def main(names):
    print("| File | States | Status | Steps | Error | KKT | Seconds | HiGHS or Clarabel, seconds |")
    print("|---" * 8 + "|")
    for name in ("three-assets", "chance-capacity"):  # load the libraries before any timing
        analogopt.solve(analogopt.load(name))
        reference.solve(analogopt.load(name), "convex")
    for folder in (data_folder() / "netlib", data_folder() / "maros"):
        for row in csv.DictReader((folder / "optima.csv").read_text().splitlines()):
            if not names or row["file"].split(".")[0] in names:
                report(folder / row["file"], row["objective"])


def report(path, optimum):
    problem = analogopt.load(path)
    began = time.perf_counter()
    result = analogopt.solve(problem)
    middle = time.perf_counter()
    try:
        reference.solve(problem, "convex")
        peer = f"{time.perf_counter() - middle:.3f}"
    except analogopt.NotApplicable:
        peer = "not convex"
    error = residual = "-"
    if optimum and result.x is not None:
        error = f"{abs(result.objective - float(optimum)) / (abs(float(optimum)) or 1):.0e}"
        residual = f"{result.kkt_residual:.0e}"
    steps = result.trajectory.steps + result.trajectory.rejected
    print(
        f"| {path.stem} | {result.states:,} | {result.status} | {steps:,} | {error} | {residual} "
        f"| {middle - began:.2f} | {peer} |",
        flush=True,
    )


if __name__ == "__main__":
    main(sys.argv[1:])
