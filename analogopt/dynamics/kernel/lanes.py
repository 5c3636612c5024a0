"""The life of one run in its lane: beginning, sampling, judging and ending."""

import math

import numpy as np

from analogopt.dynamics import tables as T
from analogopt.dynamics.kernel.simd import after, floats, native, take_next, width_of

# A lane's own numbers.
(
    RUN,  # its run's index plus 1; 0 while idle
    TIME,
    STEP,  # the size of the next step
    WANTED,  # the size that was tried before a kink cut the steps short
    TARGET,  # the next event or the end
    MOVED,  # whether the last attempt was accepted
    ACCEPTED,
    REJECTED,
    FAILURES,  # rejections in a row
    EVENT,
    STRIDE,
    COUNT,
    REST_TIME,
    REST_STEP,
    BUSY_STEP,  # the last at which an input may have been above the tolerance, in absolute terms
    ESCAPE,
    PATH,
    PEAK,
    LAST_PEAK,
    RESIDUAL,
    CREDIT,  # explicit steps that may yet be spent at the stability limit
    LIMITED,  # those that have been
) = range(22)

WINDOW = 2000  # steps over which ringing is judged
HOLD = 1e4  # time constants for which a run must stay at rest
DRIFT = 1e-12  # a rate this small is rounding


@native
def begin(tape: T.Tape, work: T.Work, job: T.Job, lane: int) -> None:
    """Give an idle lane the next run that is new or has turned stiff, if there is one."""
    position = take_next(job.cursor) if job.cursor[0] < job.runs else job.runs
    if position >= job.runs:
        return
    own, width, n = after(work.lane, lane * T.LANE_FIELDS), width_of(work.y), tape.states
    run, size = job.queue[position], 1.0
    for field in range(T.LANE_FIELDS):
        own[field] = job.paused[run * T.LANE_FIELDS + field]
    for i in range(n):
        y = min(max(job.final[run * n + i], tape.lower[i]), tape.upper[i])
        floats(work.y)[i * width + lane] = floats(work.anchor)[i * width + lane] = y
        floats(work.mark)[i * width + lane] = y
        size = max(size, abs(y))
    for i in range(tape.parameters):
        floats(work.register)[(n + 1 + i) * width + lane] = job.parameters[
            run * tape.parameters + i
        ]
    if not own[RUN]:
        own[RUN], own[MOVED], own[STRIDE], own[ESCAPE] = run + 1, 1.0, 1.0, job.escape * size
    own[REST_TIME] = own[TIME]


@native
def finish(tape: T.Tape, work: T.Work, job: T.Job, lane: int, outcome: int) -> None:
    own, width, n = after(work.lane, lane * T.LANE_FIELDS), width_of(work.y), tape.states
    run = int(own[RUN]) - 1
    if outcome == T.STIFF:
        for field in range(T.LANE_FIELDS):
            job.paused[run * T.LANE_FIELDS + field] = own[field]
    elif job.capacity and not job.grid_size and int(own[ACCEPTED]) % int(own[STRIDE]):
        _keep(tape, work, job, lane)
    for i in range(n):
        job.final[run * n + i] = floats(work.y)[i * width + lane]
    job.counts[run] = int(own[COUNT])
    report = after(job.report, run * T.REPORT_FIELDS)
    report[T.END_TIME], report[T.REST_TIME] = own[TIME], own[REST_TIME]
    report[T.STEPS], report[T.REJECTED] = own[ACCEPTED], own[REJECTED]
    report[T.RESIDUAL], report[T.OUTCOME] = own[RESIDUAL], outcome
    own[RUN] = 0.0


@native
def _keep(tape: T.Tape, work: T.Work, job: T.Job, lane: int) -> None:
    own, width, n = after(work.lane, lane * T.LANE_FIELDS), width_of(work.y), tape.states
    slot = (int(own[RUN]) - 1) * job.capacity + int(own[COUNT])
    job.times[slot] = own[TIME]
    for i in range(n):
        job.samples[slot * n + i] = floats(work.y)[i * width + lane]
    own[COUNT] += 1


@native
def sample(tape: T.Tape, work: T.Work, job: T.Job, lane: int) -> None:
    """Keep every `STRIDE`th step. When the buffer fills, drop every other one."""
    own, n = after(work.lane, lane * T.LANE_FIELDS), tape.states
    if int(own[ACCEPTED]) & (int(own[STRIDE]) - 1):
        return
    _keep(tape, work, job, lane)
    if own[COUNT] == job.capacity:
        first, kept = (int(own[RUN]) - 1) * job.capacity, (job.capacity + 1) // 2
        for slot in range(1, kept):
            job.times[first + slot] = job.times[first + 2 * slot]
            for i in range(n):
                job.samples[(first + slot) * n + i] = job.samples[(first + 2 * slot) * n + i]
        own[COUNT], own[STRIDE] = kept, 2 * own[STRIDE]


@native
def judge(
    tape: T.Tape, work: T.Work, job: T.Job, lane: int, residual: float, moved: float, size: float
) -> int:
    """The outcome of a run that has just reached a new point.

    It is at rest while its integrators' inputs are small and it stays near one state. It has
    settled when that has lasted far longer than it took to get there.
    """
    own, width = after(work.lane, lane * T.LANE_FIELDS), width_of(work.y)
    t, own[RESIDUAL] = own[TIME], residual
    if not residual < np.inf:
        return T.NOT_A_NUMBER
    if size > own[ESCAPE]:
        return T.ESCAPED
    # In a very stiff circuit rounding alone keeps the inputs up. Huge steps then show rest.
    coasting = own[STEP] > 100 * HOLD * job.time_constant and residual < 1
    quiet = (residual <= job.rest_tolerance or coasting) and t >= job.last_event
    if not quiet or moved > job.rest_tolerance:
        own[REST_TIME], own[REST_STEP] = t, own[ACCEPTED]
        for i in range(tape.states):
            floats(work.anchor)[i * width + lane] = floats(work.y)[i * width + lane]
    held = t - own[REST_TIME]
    # Rounding can keep the steps too short ever to cover the hold. Many steps at rest then count.
    stuck = own[ACCEPTED] - own[REST_STEP] > WINDOW and held > 100 * job.time_constant
    if residual * (1 + size) > job.rest_tolerance or not quiet:
        own[BUSY_STEP] = own[ACCEPTED]
    stuck = stuck or own[ACCEPTED] - own[BUSY_STEP] > 3 * WINDOW
    if job.to_rest and (stuck or held >= 3 * own[REST_TIME] + HOLD * job.time_constant):
        return T.SETTLED
    if t >= job.t_end:
        return T.SETTLED if quiet and held >= 0.1 * t else T.OUT_OF_TIME
    if job.watch and t >= job.last_event and _rings(tape, work, job, lane):
        return T.RINGING
    return T.RUNNING


@native
def _rings(tape: T.Tape, work: T.Work, job: T.Job, lane: int) -> bool:
    """Whether a whole window of steps went back and forth and did not fade."""
    own, width, n = after(work.lane, lane * T.LANE_FIELDS), width_of(work.y), tape.states
    own[PEAK] = max(own[PEAK], own[RESIDUAL])
    if int(own[ACCEPTED]) % WINDOW or not own[ACCEPTED]:
        return False
    net = 0.0
    for i in range(n):
        y, mark = floats(work.y)[i * width + lane], floats(work.mark)[i * width + lane]
        net += (y - mark) ** 2
        floats(work.mark)[i * width + lane] = y
    rings = own[PATH] > 20 * math.sqrt(net) and 0.95 < own[PEAK] / own[LAST_PEAK] < 2
    own[LAST_PEAK], own[PEAK], own[PATH] = own[PEAK], 0.0, 0.0
    return rings and own[LAST_PEAK] > job.rest_tolerance
