"""The tables that Python hands to the native kernel, which is the same for every circuit.

In Python a field holds a NumPy array or a number. In the kernel an array is a raw pointer. `Lanes`
arrays hold one value for each of the runs that advance together in SIMD lanes.
"""

from functools import cache
from struct import Struct
from typing import Annotated, Any, NamedTuple

import numpy as np

Ints = Annotated[Any, "int32"]
Longs = Annotated[Any, "int64"]
Floats = Annotated[Any, "float64"]
Lanes = Annotated[Any, "lanes"]

# Operations, on operands a and b with the node's constants p and q.
LINEAR = 0  # p + sum(coefficient * operand)
MULTIPLY = 1
DIVIDE = 2
CLIP = 3  # clip(a, p, q)
DEAD_ZONE = 4  # a - clip(a, p, q)
MAXIMUM = 5
SQRT = 6
EXP = 7
LOG = 8
SIN = 9
COS = 10
TANH = 11
POWER = 12  # a ** p
# These three have a slope in a alone.
SHIFTED_EXP = 13  # exp(a - b)
GATE = 14  # a, unless it would push b past p or q
NOISE = 15  # channel p of the noise with seed b, at a knots from the start
# These have no slope.
STEP = 16  # 1 if a > 0
PEAK = 17  # the largest operand, as a shift that cancels

# How a run ended.
RUNNING = 0
SETTLED = 1
OUT_OF_TIME = 2
OUT_OF_STEPS = 3
ESCAPED = 4
NOT_A_NUMBER = 5
STALLED = 6
RINGING = 7
STIFF = 8  # paused, for the implicit method to go on

# Commands of the kernel's one entry point.
ADVANCE = 0
SWEEP = 1
FILL = 2


class Tape(NamedTuple):
    """A netlist as scalar nodes. Registers hold the states, the time at which the step began,
    the per-run parameters, and then each node's value."""

    states: int
    parameters: int
    first: int  # the first register that a node computes
    registers: int
    rates: int  # the first of the registers that hold y'
    operation: Ints
    start: Ints  # where each node's operands begin
    operand: Ints
    coefficient: Floats
    p: Floats
    q: Floats
    dense: Ints  # rows of the dense gain that begins at this node, or 0
    weight: Floats  # from a state's rate to its integrator's input
    lower: Floats
    upper: Floats
    kinks: int
    kink_register: Ints
    kink_level: Floats


class Pattern(NamedTuple):
    """The fixed sparsity of the LU factors of `I / (h gamma) - J`, with inner signals as unknowns.

    Unknowns before `lead` are inner signals that no solve needs. Those from `tail` on are dense.
    """

    size: int
    lead: int
    tail: int
    node: Ints  # the node whose operands make each row
    is_state: Ints
    place: Ints  # the unknown of each state
    column: Ints  # the unknown of each operand, or `size` if it has no slope
    start: Longs  # where each row begins in `entry`
    solved: Longs  # where its columns from `lead` on begin
    middle: Longs  # where its part of U begins
    entry: Ints


class Method(NamedTuple):
    """A stiffly accurate Rosenbrock method, in Hairer and Wanner's notation, or with gamma = 0 an
    explicit one, whose c holds the weights of its error estimate."""

    stages: int
    order: int
    gamma: float
    a: Floats
    c: Floats
    d: Floats  # dense output, `order - 2` rows


class Work(NamedTuple):
    """One thread's memory. It holds all that is needed to go on after a pause."""

    register: Lanes
    slope: Lanes  # two for each node
    y: Lanes
    rate: Lanes
    k: Lanes
    anchor: Lanes  # the state since which a run has been at rest
    mark: Lanes  # the state at the start of the ringing window
    side: Lanes  # of each kink, at the start of the step
    factor: Lanes
    pivot: Lanes  # reciprocals
    block: Lanes  # the dense tail
    row: Lanes
    unknown: Lanes
    note: Lanes  # passes a few values between vector and scalar code
    lane: Floats  # `LANE_FIELDS` numbers for each lane
    integers: Ints  # arguments and pivots for LAPACK
    scalars: Floats  # arguments for BLAS
    getrf: int  # addresses of LAPACK and BLAS routines, or 0
    getrs: int
    gemv: int


LANE_FIELDS = 24


class Job(NamedTuple):
    """What to integrate and where the results go. Threads share it."""

    runs: int
    cursor: Longs  # the next place in the queue
    queue: Longs  # the runs to begin
    paused: Floats  # the `LANE_FIELDS` of each run that has turned stiff; zeros for a new one
    saving: float  # explicit steps for the cost of an implicit one
    parameters: Floats
    rtol: float
    atol: float
    t_end: float
    to_rest: int  # whether to stop once settled
    watch: int  # whether to look out for ringing
    motion: float  # the most error for each unit of a step's length, or 0
    rest_tolerance: float
    time_constant: float
    escape: float
    first_step: float
    max_step: float
    max_steps: int
    events: Floats  # times at which a source jumps, then infinity
    last_event: float
    grid: Floats
    grid_size: int  # 0 to sample at steps
    capacity: int
    times: Floats
    samples: Floats
    counts: Longs
    final: Floats  # at first, the starts
    report: Floats  # `REPORT_FIELDS` numbers for each run


OUTCOME, END_TIME, REST_TIME, STEPS, REJECTED, RESIDUAL = range(REPORT_FIELDS := 6)


class Sweep(NamedTuple):
    """Evaluate the tape at given points, and its Jacobian if `jacobian` is not empty."""

    points: int
    inputs: Floats  # for each point, the registers before `first`
    outputs: int
    output: Ints
    values: Floats
    differentiate: int
    jacobian: Floats
    tangent: Floats


class Fill(NamedTuple):
    """Find the pattern of the LU factors of a matrix, without pivoting."""

    size: int
    row_start: Longs
    row_index: Ints
    capacity: int
    start: Longs
    middle: Longs
    entry: Ints
    seen: Ints
    later: Ints


def pack(table: Any) -> Any:
    """The table as the C struct that the kernel reads. Keep `table` alive while it is in use."""
    layout, dtypes = _layout(table.__class__)
    words = list(table)
    for k, dtype in dtypes:
        assert words[k].dtype == dtype and words[k].flags.c_contiguous, table._fields[k]
        words[k] = words[k].ctypes.data
    return np.frombuffer(bytearray(layout.pack(*words)), np.int64)


@cache
def _layout(table: Any) -> tuple[Struct, list[tuple[int, Any]]]:
    kinds = list(table.__annotations__.values())
    arrays = [(k, kind.__metadata__[0]) for k, kind in enumerate(kinds) if kind not in (int, float)]
    dtypes = [(k, np.dtype(name.replace("lanes", "float64"))) for k, name in arrays]
    return Struct("".join("d" if kind is float else "q" for kind in kinds)), dtypes
