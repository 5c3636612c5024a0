"""A whole `analogopt solve` process on a new small problem, beside importing numba and SciPy.

python benchmarks/startup.py
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def seconds(*arguments):
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def new_problem(folder, k):
    path = Path(folder) / f"{k}.toml"
    path.write_text(
        f'minimize = "max(sum((x - {k})^2), exp(x[0])) + norm(x)"\n'
        f'subject_to = ["sum(x) <= {k}"]\n[variables]\nx = {{ size = {k + 2}, lower = 0 }}\n'
    )
    return path


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        pairs = [
            (
                seconds("-m", "analogopt", "solve", new_problem(folder, k)),
                seconds("-c", "import numba, scipy.sparse"),
            )
            for k in range(8)
        ]
    ours, baseline = map(statistics.median, zip(*pairs[1:], strict=True))
    print("| `analogopt solve`, seconds | `import numba, scipy.sparse`, seconds | Ratio |")
    print("|---|---|---|")
    print(f"| {ours:.2f} | {baseline:.2f} | {ours / baseline:.1f} |")
