"""The main loop. Lanes step together, each with its own time and step size."""

from typing import Any

from analogopt.dynamics import tables as T
from analogopt.dynamics.kernel import control, lanes
from analogopt.dynamics.kernel.evaluate import evaluate
from analogopt.dynamics.kernel.lanes import ACCEPTED, MOVED, REJECTED, REST_TIME, RUN, TIME
from analogopt.dynamics.kernel.simd import (
    after,
    floats,
    fma,
    if_above,
    larger,
    magnitude,
    native,
    smaller,
    splat,
    width_of,
)
from analogopt.dynamics.kernel.step import attempt, note_sides

_NEGLIGIBLE = 1e-100  # a decaying state is set to zero before it can turn subnormal and slow


@native
def advance(
    tape: T.Tape, lu: T.Pattern, method: T.Method, work: T.Work, job: T.Job, rounds: int
) -> int:
    """Attempt up to `rounds` steps. Returns whether there is more to do."""
    width, note = width_of(work.y), floats(work.note)
    band = job.atol * min(1.0, job.rest_tolerance / job.rtol)
    for _ in range(rounds):
        if not _load(tape, work, job):
            return 0
        evaluate(tape, work, method.gamma > 0, band)
        note_sides(tape, work)
        _observe(tape, work, job, band)
        if not _prepare(tape, work, job):
            continue
        attempt(tape, lu, method, work, job, work.note[4])
        for lane in range(width):
            own = after(work.lane, lane * T.LANE_FIELDS)
            if own[RUN]:
                note[5 * width + lane] = control.conclude(tape, method, work, job, lane)
            note[4 * width + lane] = own[RUN] * own[MOVED]
        _accept(tape, work, work.note[4])
        for lane in range(width):
            if work.lane[lane * T.LANE_FIELDS + RUN] and note[5 * width + lane]:
                lanes.finish(tape, work, job, lane, int(note[5 * width + lane]))
    return 1


@native
def _load(tape: T.Tape, work: T.Work, job: T.Job) -> bool:
    """Fill idle lanes, and put each lane's state and time in the registers."""
    width, busy = width_of(work.y), False
    for lane in range(width):
        own = after(work.lane, lane * T.LANE_FIELDS)
        if not own[RUN]:
            lanes.begin(tape, work, job, lane)
        busy = busy or own[RUN] != 0
        floats(work.register)[tape.states * width + lane] = own[TIME]
    for i in range(tape.states):
        work.register[i] = work.y[i]
    return busy


@native
def _observe(tape: T.Tape, work: T.Work, job: T.Job, band: float) -> None:
    """Note each lane's residual, its distance from the anchor, its size and its speed."""
    residual = moved = size = speed = poison = splat(work.y, 0.0)
    floor = job.atol / job.rtol
    for lane in range(width_of(work.y)):
        own = after(work.lane, lane * T.LANE_FIELDS)
        floats(work.note)[lane] = lanes.DRIFT * (own[TIME] - own[REST_TIME]) / job.time_constant
    drift = work.note[0] + 10 * band  # slopes are inexact so near a kink, and a state may wander
    for i in range(tape.states):
        work.rate[i] = rate = work.register[tape.rates + i]
        poison = fma(rate, 0.0, poison)
        if tape.weight[i]:  # not the clock
            y = magnitude(work.y[i])
            inverse = 1.0 / (y + floor)
            residual = larger(residual, magnitude(rate) * tape.weight[i] / (y + 1.0))
            moved = larger(moved, (magnitude(work.y[i] - work.anchor[i]) - drift) * inverse)
            size, speed = larger(size, y), larger(speed, magnitude(rate) * inverse)
    work.note[0], work.note[1], work.note[2] = residual + poison, moved, size
    work.note[3] = speed * 100.0


@native
def _prepare(tape: T.Tape, work: T.Work, job: T.Job) -> bool:
    """End the runs that are over, and note the others' step sizes. Returns whether any go on."""
    width, note, busy = width_of(work.y), floats(work.note), False
    for lane in range(width):
        own = after(work.lane, lane * T.LANE_FIELDS)
        note[4 * width + lane] = job.time_constant
        if not own[RUN]:
            continue
        outcome = T.RUNNING
        if own[MOVED]:
            if job.capacity and not job.grid_size:
                lanes.sample(tape, work, job, lane)
            residual, moved, size = note[lane], note[width + lane], note[2 * width + lane]
            outcome = lanes.judge(tape, work, job, lane, residual, moved, size)
        if not outcome and own[ACCEPTED] + own[REJECTED] >= job.max_steps:
            outcome = T.OUT_OF_STEPS
        if outcome:
            lanes.finish(tape, work, job, lane, outcome)
        else:
            note[4 * width + lane] = control.choose_step(work, job, lane, note[3 * width + lane])
            busy = True
    return busy


@native
def _accept(tape: T.Tape, work: T.Work, accepted: Any) -> None:
    for i in range(tape.states):
        new = if_above(_NEGLIGIBLE, magnitude(work.register[i]), 0.0, work.register[i])
        new = smaller(larger(new, tape.lower[i]), tape.upper[i])
        work.y[i] = if_above(accepted, 0.0, new, work.y[i])
