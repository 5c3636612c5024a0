"""Run a job on the kernel in threads, in short slices so that Ctrl-C and progress get a turn."""

import os
import threading
from collections.abc import Callable

from analogopt.arrays import Array
from analogopt.dynamics import tables as T
from analogopt.dynamics.lowering import Lowered
from analogopt.dynamics.memory import allocate, lane_sizes
from analogopt.dynamics.native import LANES, kernel
from analogopt.dynamics.rodas import RODAS4

Progress = Callable[[int, int, int], None]  # runs finished, runs in all, steps attempted so far
Until = Callable[[Array], bool]

SLICE = 5e7  # multiplications between two looks at the interpreter
LANE_MEMORY = 64 * 2**20  # past this, lanes would only wait for memory
_METHOD = T.pack(RODAS4)


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_job(
    lowered: Lowered, job: T.Job, threads: int, progress: Progress | None, until: Until | None
) -> None:
    """Fill in the job's results. Each run's arithmetic is the same in any lane and thread."""
    tape, lu = lowered.tape, lowered.factorization
    lane_bytes = 8 * LANES * sum(lane_sizes(tape, lu.pattern, RODAS4.stages).values())
    width = LANES if job.runs > 2 and lane_bytes <= LANE_MEMORY else 1
    advance, shared = kernel(width), T.pack(job)
    rounds = max(1, int(SLICE / (lu.cost + 500)))
    tables = lowered.struct.ctypes.data, lu.struct.ctypes.data, _METHOD.ctypes.data
    stop = threading.Event()

    def work_through(work: T.Work, report: Progress | None) -> None:
        own, steps = T.pack(work), 0
        while not stop.is_set():
            if not advance(T.ADVANCE, rounds, *tables, own.ctypes.data, shared.ctypes.data, 0, 0):
                return
            steps += rounds
            if until and job.runs == 1 and until(work.y[: lowered.states].copy()):
                shared[T.Job._fields.index("max_steps")] = 0
            if report:
                report(int((job.report[:, T.OUTCOME] != T.RUNNING).sum()), job.runs, steps)

    count = min(threads, -(-job.runs // width))
    memory = [allocate(tape, lu.pattern, RODAS4.stages, width) for _ in range(count)]
    others = [threading.Thread(target=work_through, args=(work, None)) for work in memory[1:]]
    try:
        for thread in others:
            thread.start()
        work_through(memory[0], progress)
        for thread in others:
            thread.join()
    finally:
        stop.set()
