"""Build the kernel once, keep it in the user's cache, and load it without importing numba."""

import ctypes
import hashlib
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
from platformdirs import user_cache_dir

from analogopt.errors import InputError
from analogopt.files import atomic_path

LANES = 8
SYMBOL = "analogopt_kernel"
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * 9)
_lock = threading.Lock()


def kernel(width: int) -> Callable[..., int]:
    """The entry point for `width` lanes: a command, a count, and the addresses of seven tables.

    It releases the GIL while it runs.
    """
    with _lock:
        return _load(width)[0]


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, cpu, features = _processor()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(cpu=cpu, features=features, opt=3, jit=True)


def _processor() -> tuple[str, str, str]:
    features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


@cache
def _load(width: int) -> tuple[Callable[..., int], Any]:
    folder = Path(os.environ.get("ANALOGOPT_CACHE") or user_cache_dir("analogopt"))
    path = folder / f"kernel-{width}-{_fingerprint()}.bin"
    code = _read(path) or _build(width, path)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return _SIGNATURE(engine.get_function_address(SYMBOL)), engine  # the engine owns the code


def _fingerprint() -> str:
    here = Path(__file__).parent
    digest = hashlib.sha256(" ".join([llvmlite.__version__, *_processor()]).encode())
    for source in [here / "tables.py", *sorted(here.glob("kernel/*.py"))]:
        digest.update(source.read_bytes())
    return digest.hexdigest()[:20]


def _read(path: Path) -> bytes | None:
    """The cached code, unless it is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    return stored[32:] if hashlib.sha256(stored[32:]).digest() == stored[:32] else None


def _build(width: int, path: Path) -> bytes:
    purpose = "single runs" if width == 1 else "many starts"
    print(
        f"analogopt: building the native kernel for {purpose}; this happens once and takes "
        "about 20 seconds",
        file=sys.stderr,
        flush=True,
    )
    # In a process of its own, numba can be told to leave all optimizing to one final pass without
    # changing the user's numba, and the user's settings cannot change the kernel.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    environment |= {"NUMBA_OPT": "0", "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-P", "-m", "analogopt.dynamics.kernel.build", str(width)]
    built = subprocess.run(command, env=environment, capture_output=True, check=False)
    if built.returncode:
        raise RuntimeError(f"the kernel did not build:\n{built.stderr.decode(errors='replace')}")
    code = built.stdout
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as temporary:
            temporary.write_bytes(hashlib.sha256(code).digest() + code)
    except (OSError, InputError):
        print(
            f"analogopt: cannot keep the kernel in {path.parent}; "
            "set ANALOGOPT_CACHE to a writable folder to avoid building it again",
            file=sys.stderr,
        )
    return code


@cache
def routine(name: str) -> int:
    """The address of one of SciPy's BLAS or LAPACK routines."""
    from scipy.linalg import cython_blas, cython_lapack

    capsule = (cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__)[name]
    api, to = ctypes.pythonapi, ctypes.PYFUNCTYPE
    label = to(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))(capsule)
    pointer = to(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", api))
    return pointer(capsule, label)
