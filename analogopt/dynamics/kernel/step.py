"""One step in all lanes, its error, and its dense output."""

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
def attempt(
    tape: T.Tape, lu: T.Pattern, method: T.Method, work: T.Work, job: T.Job, h: Any
) -> None:
    """From `work.y`, with its rate and slopes known, leave the new state in the first registers.

    The notes get the step's error and its length, in units of the tolerance, the fraction of it at
    which it met a kink, and last the distance travelled or, if explicit, h times the fastest rate.
    """
    n, k, last = tape.states, work.k, after(work.k, (method.stages - 1) * tape.states)
    if method.gamma:
        _rosenbrock(tape, lu, method, work, h)
    else:
        _runge_kutta(tape, method, work, h)
    error = length = travel = change = distance = splat(k, 0.0)
    for i in range(n):
        old, new, e = work.y[i], work.register[i], last[i]
        inverse = 1.0 / fma(larger(magnitude(new), magnitude(old)), job.rtol, job.atol)
        if not method.gamma:
            e = _mix(method.c, after(k, i), n, method.stages, splat(k, 0.0))
            # The last two stages are at the same time, so they differ by the Jacobian alone.
            dk, dy = last[i] - last[i - n], new - work.rate[i]
            change, distance = fma(dk, dk, change), fma(dy, dy, distance)
        travel = fma(new - old, new - old, travel)
        e, d = e * inverse, (new - old) * inverse
        error, length = fma(e, e, error), fma(d, d, length)
    work.note[0], work.note[1] = sqrt(error / n), sqrt(length / n)
    work.note[3] = sqrt(travel if method.gamma else change / distance)


@native
def _mix(weights: Any, k: Any, stride: int, count: int, total: Any) -> Any:
    for j in range(count):
        total = fma(weights[j], k[j * stride], total)
    return total


@native
def _rosenbrock(tape: T.Tape, lu: T.Pattern, method: T.Method, work: T.Work, h: Any) -> None:
    n, R, z, k = tape.states, work.register, work.unknown, work.k
    inverse = fraction = 1.0 / h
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
            evaluate(tape, work, stage < 0, 0.0)
            rate = after(R, tape.rates)
            if stage == method.stages - 2:
                # This stage is at the step's end, and has not yet rebounded from a kink.
                fraction = _first_kink(tape, work)
        for i in range(n):
            z[lu.place[i]] = fma(z[lu.place[i]], inverse, rate[i])
        solve(lu, work)
        for i in range(n):
            k[stage * n + i] = z[lu.place[i]]
    for i in range(n):
        R[i] += k[(method.stages - 1) * n + i]
    work.note[2] = fraction


@native
def _runge_kutta(tape: T.Tape, method: T.Method, work: T.Work, h: Any) -> None:
    """Leaves the argument of the last stage but one in `work.rate`."""
    n, R, k = tape.states, work.register, work.k
    for i in range(n):
        k[i] = h * work.rate[i]
    for stage in range(1, method.stages):
        a = after(method.a, stage * method.stages)
        for i in range(n):
            work.rate[i], R[i] = R[i], _mix(a, after(k, i), n, stage, work.y[i])
        evaluate(tape, work, stage < 0, 0.0)
        for i in range(n):
            k[stage * n + i] = h * R[tape.rates + i]
    work.note[2] = _first_kink(tape, work)


@native
def note_sides(tape: T.Tape, work: T.Work) -> None:
    for j in range(tape.kinks):
        work.side[j] = work.register[tape.kink_register[j]] - tape.kink_level[j]


@native
def _first_kink(tape: T.Tape, work: T.Work) -> Any:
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
