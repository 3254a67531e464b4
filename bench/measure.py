"""One measurement in this process, printed as JSON. run.py starts a fresh process for each."""

import functools
import json
import os
import resource
import sys
import tempfile
import time
from pathlib import Path


def timed(function):
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def speed(index, threads):
    """Ours and the peer take turns, so that a slow spell of the machine hits both; the best counts."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(threads)])
    from jobs import JOBS

    job = JOBS[int(index)]
    ours, peer = job.build(int(threads))
    times, began = {"ours": [], "peer": []}, time.perf_counter()
    ours()
    while len(times["peer"]) < 3 or (time.perf_counter() - began < 5 and len(times["peer"]) < 15):
        times["peer"].append(timed(peer) / job.share)
        times["ours"].append(timed(ours))
    return {name: min(values) for name, values in times.items()}


def peak_bytes():
    """VmHWM where there is one: ru_maxrss starts from the parent's size."""
    try:
        with Path("/proc/self/status").open() as status:
            return 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def alike(name):
    """The fit after a small one has warmed it up, and batches of 32 million values or more in turn with white noise."""
    import anynoise as an
    from records import RECORDS

    record = RECORDS[name]()
    an.fit(record[: len(record) // 8], quiet=True)
    fitted = []
    result = {"fit": timed(lambda: fitted.append(an.fit(record, quiet=True)))}
    generator, count = fitted[0], -(-(2**25) // record.size // 64) * 64
    for dtype in ("float32", "float64"):
        ours = functools.partial(generator.sample, count, rng=0, dtype=dtype)
        white = functools.partial(an.normal, generator.shape, count, rng=0, dtype=dtype)
        ours_times, white_times = zip(*((timed(ours), timed(white)) for _ in range(5)), strict=True)
        result[dtype] = min(ours_times) / min(white_times)
    return result


def growth(expression, count):
    import anynoise as an

    built = []
    eval(expression, {"an": an}).sample(17, dtype="float32")
    set_up = timed(lambda: built.append(eval(expression, {"an": an})))
    before = peak_bytes()
    seconds = min(timed(lambda: built[0].sample(int(count), dtype="float32")) for _ in range(3))
    output = int(count) * built[0].sample(dtype="float32").nbytes
    return {"set_up": set_up, "seconds": seconds, "extra": peak_bytes() - before, "output": output}


def command(*arguments):
    from anynoise.cli import run

    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        seconds = timed(lambda: run(arguments) and sys.exit(1))
    return {"seconds": seconds, "peak": peak_bytes()}


def first_call():
    importing = timed(lambda: __import__("anynoise"))
    an = sys.modules["anynoise"]
    first = timed(lambda: an.Autoregressive(an.VonKarman(), 1024, order=6).sample(100, rng=0))
    short = an.Autoregressive(an.VonKarman(), 16, order=6)
    overhead = min(timed(lambda: [short.sample(rng=seed) for seed in range(1000)]) for _ in range(10)) / 1000
    return {"import": importing, "first": first, "overhead": overhead}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
