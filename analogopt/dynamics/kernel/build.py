"""Compile the kernel to an object file that needs only the C math library."""

from typing import Any

import llvmlite.binding as llvm
from numba import cfunc, types

from analogopt.dynamics import tables as T
from analogopt.dynamics.kernel.advance import advance
from analogopt.dynamics.kernel.evaluate import sweep
from analogopt.dynamics.kernel.factor import fill
from analogopt.dynamics.kernel.simd import OPTIONS, Vector

_ARGUMENTS = (T.Tape, T.Pattern, T.Method, T.Work, T.Job, T.Sweep, T.Fill)


def _scalar_entry(
    command: int, rounds: int, tape: Any, lu: Any, method: Any, work: Any, job: Any, points: Any,
    pattern: Any,
) -> int:  # fmt: skip
    if command == T.FILL:
        return fill(pattern[0])
    if command == T.SWEEP:
        sweep(tape[0], work[0], points[0])
        return 0
    return advance(tape[0], lu[0], method[0], work[0], job[0], rounds)


def _vector_entry(
    command: int, rounds: int, tape: Any, lu: Any, method: Any, work: Any, job: Any, points: Any,
    pattern: Any,
) -> int:  # fmt: skip
    return advance(tape[0], lu[0], method[0], work[0], job[0], rounds)


def _struct(table: Any, width: int) -> Any:
    element = {
        "int32": types.int32,
        "int64": types.int64,
        "float64": types.float64,
        "lanes": Vector(width) if width > 1 else types.float64,
    }
    plain = {int: types.int64, float: types.float64}
    fields = [
        plain.get(kind) or types.CPointer(element[kind.__metadata__[0]])
        for kind in table.__annotations__.values()
    ]
    return types.CPointer(types.NamedTuple(fields, table))


def object_code(width: int, machine: Any, symbol: str) -> bytes:
    """The kernel for `width` lanes, with its entry point named `symbol`."""
    signature = types.int64(types.int64, types.int64, *(_struct(t, width) for t in _ARGUMENTS))
    compiled = cfunc(signature, **OPTIONS)(_scalar_entry if width == 1 else _vector_entry)
    module = llvm.parse_assembly(compiled.inspect_llvm())
    # With all else private, LLVM can see that nothing raises and drop numba's error handling.
    for value in [*module.functions, *module.global_variables]:
        if value.name == compiled.native_name:
            value.name = symbol
        elif not value.is_declaration:
            value.linkage = "internal"
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    needed = [
        f.name for f in module.functions if f.is_declaration and not f.name.startswith("llvm.")
    ]
    if runtime := [name for name in needed if name.startswith(("numba", "Py", "NRT"))]:
        raise RuntimeError(f"the kernel must not need numba's runtime, but it calls {runtime}")
    return machine.emit_object(module)
