"""Portfolio circuits against HiGHS and Clarabel on the same problems, as the table grows.

    python benchmarks/portfolios.py [--rows 1000 8000] [--assets 20] [--models mad cvar]

The returns come from one market factor and heavy tails. Each circuit runs in a process of its
own, so that its peak memory can be read.
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import analogopt as ao

MODELS = ["variance", "mad", "maximin", "cvar", "smoothed cvar"]


def returns(rows: int, assets: int) -> np.ndarray:
    random = np.random.default_rng(0)
    market = 0.008 * random.standard_t(4, (rows, 1)) * random.uniform(0.5, 1.5, assets)
    own = random.standard_t(4, (rows, assets)) * random.uniform(0.005, 0.02, assets)
    return random.uniform(0, 0.001, assets) + market + own


def measure(name: str, rows: int, assets: int) -> str:
    model, options = name.split()[-1], {"smoothing": True} if " " in name else {}
    market = ao.Market.read(returns(rows, assets))
    ao.reference.solve(ao.portfolio(returns(10, 2), model).problem)  # loads all the code
    began = time.process_time()
    found = ao.portfolio(market, model, **options)
    seconds = time.process_time() - began
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    began = time.process_time()
    best = ao.reference.solve(ao.portfolio_problem(market, model))
    ratio = seconds / (time.process_time() - began)
    error = abs(found.objective / best.objective - 1)
    return (
        f"| {name} | {rows:,} | {found.result.states:,} | {found.result.trajectory.steps:,} "
        f"| {found.status} | {error:.0e} | {seconds:.2f} | {ratio:.1f} | {memory:.0f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, nargs="+", default=[250, 1000])
    parser.add_argument("--assets", type=int, default=20)
    parser.add_argument("--models", nargs="+", default=MODELS)
    arguments = parser.parse_args()
    print("| Model | Rows | States | Steps | Status | Error | CPU s | Times the peer | Peak MB |")
    print("|---" * 9 + "|")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for rows in arguments.rows:
            for name in arguments.models:
                print(pool.submit(measure, name, rows, arguments.assets).result(), flush=True)


if __name__ == "__main__":
    main()
