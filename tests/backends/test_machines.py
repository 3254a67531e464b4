"""The same signals with other processors or with no compiler, and on a machine's first calls."""

import os
import platform
import re
import subprocess
import sys

import numpy as np
import pytest
from llvmlite import binding

import anynoise as an
import other_machine
from helpers import python

pytestmark = pytest.mark.slow
BREADTH = pytest.mark.parametrize("breadth", ["main", pytest.param("everything", marks=pytest.mark.thorough)])
X86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="names a processor of x86-64")


def elsewhere(folder, *words, **settings):
    """The largest difference from each of this machine's signals, over their size, and what was printed."""
    command = [sys.executable, other_machine.__file__, folder / "signals.npz", *words]
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache"), **settings}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    with np.load(folder / "signals.npz") as there:
        here = other_machine.signals("everything" in words)
        gaps = {name: abs(there[name] - own).max() / abs(own).max() for name, own in here.items()}
    return gaps, done.stdout


def to_rounding(gaps):
    return not {name: gap for name, gap in gaps.items() if not gap < (1e-4 if "float32" in name else 1e-9)}


@BREADTH
def test_the_plainest_processor_agrees_to_rounding_and_its_kernels_compile_for_aarch64(tmp_path, breadth):
    gaps, printed = elsewhere(tmp_path, breadth, "aarch64", NUMBA_CPU_NAME="generic")
    assert to_rounding(gaps), gaps
    for name in ("_across_signals", "_columns", "_rows", "_solve", "_integrate"):
        assert re.search(rf"(?m)^{name}_generic\S* [1-9]", printed), printed
    files = list((tmp_path / "cache").rglob("*.nbi"))
    assert files and all("_generic_" in file.name for file in files)


@X86
@pytest.mark.thorough
def test_narrower_registers_give_the_same_bits(tmp_path):
    if not {"avx2", "fma"} <= {name for name, has in binding.get_host_cpu_features().items() if has}:
        pytest.skip("needs AVX2 and FMA")
    gaps, _ = elsewhere(tmp_path, "everything", NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="+avx2,+fma")
    assert not {name: gap for name, gap in gaps.items() if gap}


@BREADTH
def test_with_numba_switched_off_nothing_is_compiled(tmp_path, breadth):
    gaps, _ = elsewhere(tmp_path, breadth, NUMBA_DISABLE_JIT="1")
    assert to_rounding(gaps), gaps
    assert not list(tmp_path.rglob("*.nbi"))


FIRST_CALLS = """
import faulthandler, os, signal, sys, time, warnings
from concurrent.futures import ThreadPoolExecutor
import anynoise as an

faulthandler.dump_traceback_later(120, exit=True)
warnings.simplefilter("ignore")
with ThreadPoolExecutor(2) as pool:
    calls = pool.submit(an.normal, 1000, rng=0), pool.submit(an.levinson, [1.0, 0.5])
    while not (calls[0].done() or "anynoise_backends.cpu.noise" in sys.modules):
        time.sleep(0.001)
    time.sleep(0.2)
    if not (child := os.fork()):
        signal.alarm(60)
        os._exit(int(abs(an.normal(1000, rng=0).std() - 1) > 0.1))
print(os.waitpid(child, 0)[1], calls[0].result()[0], calls[1].result().reflection)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_first_calls_from_two_threads_and_a_fork_and_then_a_damaged_cache(tmp_path):
    environment, first = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}, an.normal(1, rng=0)[0]
    assert python(FIRST_CALLS, env=environment) == f"0 {first} [-0.5]"
    (file,) = tmp_path.rglob("*_along_signals*.nbc")
    file.write_bytes(file.read_bytes()[:100])
    assert python("import anynoise as an; print(an.normal(1, rng=0)[0])", env=environment) == str(first)
    assert file.stat().st_size > 100
