"""One Rosenbrock step in all lanes, its error, and its dense output."""

from typing import Any

from analogopt.dynamics import tables as T
from analogopt.dynamics.kernel.evaluate import evaluate
from analogopt.dynamics.kernel.factor import factor, solve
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
    sqrt,
    width_of,
)


@native
def attempt(tape: T.Tape, lu: T.Pattern, method: T.Method, work: T.Work, h: Any) -> None:
    """From `work.y`, with its rate and slopes known, leave the new state in the first registers."""
    n, R, z, k = tape.states, work.register, work.unknown, work.k
    inverse = 1.0 / h
    factor(tape, lu, work, inverse / method.gamma)
    for stage in range(method.stages):
        a, c = after(method.a, stage * method.stages), after(method.c, stage * method.stages)
        for i in range(lu.lead, lu.size):
            z[i] = splat(z, 0.0)
        rate = work.rate
        if stage:
            for i in range(n):
                argument, carried = work.y[i], splat(z, 0.0)
                for j in range(stage):
                    argument = fma(a[j], k[j * n + i], argument)
                    carried = fma(c[j], k[j * n + i], carried)
                R[i], z[lu.place[i]] = argument, carried
            evaluate(tape, work, stage < 0)
            rate = after(R, tape.rates)
        for i in range(n):
            z[lu.place[i]] = fma(z[lu.place[i]], inverse, rate[i])
        solve(lu, work)
        for i in range(n):
            k[stage * n + i] = z[lu.place[i]]
    for i in range(n):
        R[i] += k[(method.stages - 1) * n + i]


@native
def measure(tape: T.Tape, method: T.Method, work: T.Work, job: T.Job) -> Any:
    """The step's error and its length, as root mean squares in units of the tolerance."""
    n = tape.states
    error = length = splat(work.y, 0.0)
    for i in range(n):
        old, new = work.y[i], work.register[i]
        inverse = 1.0 / fma(larger(magnitude(new), magnitude(old)), job.rtol, job.atol)
        e, d = work.k[(method.stages - 1) * n + i] * inverse, (new - old) * inverse
        error, length = fma(e, e, error), fma(d, d, length)
    return sqrt(error / n), sqrt(length / n)


@native
def note_sides(tape: T.Tape, work: T.Work) -> None:
    for j in range(tape.kinks):
        work.side[j] = work.register[tape.kink_register[j]] - tape.kink_level[j]


@native
def first_kink(tape: T.Tape, work: T.Work) -> Any:
    """The fraction of the step at which a signal first passed a kink, or 2 if none did."""
    fraction = splat(work.y, 2.0)
    for j in range(tape.kinks):
        old, new = work.side[j], work.register[tape.kink_register[j]] - tape.kink_level[j]
        fraction = smaller(fraction, if_above(0.0, old * new, old / (old - new), 2.0))
    return fraction


@native
def interpolate(
    tape: T.Tape, method: T.Method, work: T.Work, lane: int, theta: float, out: Any
) -> None:
    """The state of one lane at the fraction theta of the step just attempted."""
    n, width, k = tape.states, width_of(work.y), floats(work.k)
    for i in range(n):
        bend = 0.0
        for row in range(method.order - 3, -1, -1):
            bend *= theta
            for j in range(method.stages):
                bend += method.d[row * method.stages + j] * k[(j * n + i) * width + lane]
        old, new = floats(work.y)[i * width + lane], floats(work.register)[i * width + lane]
        value = (1 - theta) * old + theta * (new + (1 - theta) * bend)
        out[i] = min(max(value, tape.lower[i]), tape.upper[i])
