"""Run every benchmark and write the tables and the chart of docs/performance.md.

A table's name on the command line (a key of `TABLES`) rewrites that table alone. Other words
pick the jobs whose names contain them, and then nothing is written.
"""

import functools
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

from anynoise_backends.cpu.threads import thread_count
from jobs import JOBS
from records import RECORDS

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs" / "performance.md"
THREADS = thread_count()
GROWTH = {
    "AR(6), 1024": ("an.Autoregressive(an.VonKarman(-5/3, 1.75), 1024, 0.1, 6)", 32768),
    "circulant, 1024": ("an.Circulant(an.VonKarman(-5/3, 1.75), 1024, 0.1)", 32768),
    "field, 1024×1024": ("an.Circulant(an.Matern(1.5, 12), (1024, 1024))", 32),
    "A-scans, 50×50×51": ("an.AScan.from_pulse(10, 8, 100, 0.5, 0.1, (50, 50, 51))", 400),
    "RowARMA, 250×500": ("an.RowARMA(0.9, 0.2, 0.5, 0.89, (250, 500))", 256),
    "Multivariate, 1000×9": ("an.Multivariate.parametric(9, 0.5, 0.5, 0.25, 1000)", 4096),
}
LONG = {
    "10⁴ points, Matérn 5/6, 1000 domains long": ("an.Circulant(an.Matern(5/6, 1e7), 10000)", 512),
    "512², Matérn 5/6, 0.02 domains long": ("an.Circulant(an.Matern(5/6, 10), (512, 512))", 16),
    "512², Matérn 5/6, 20 domains long": ("an.Circulant(an.Matern(5/6, 1e4), (512, 512))", 16),
    "512², Matérn 1/3, 10⁶ domains long": ("an.Circulant(an.Matern(1/3, 5e8), (512, 512))", 16),
    "512², exponential, 20 domains long, rotated": (
        "an.Circulant(an.Anisotropic(an.Exponential(1e4), [4, 1], 0.5), (512, 512))",
        16,
    ),
    "64³, exponential, 20 domains long": ("an.Circulant(an.Exponential(1280), (64, 64, 64))", 8),
}
SERIES = "generate ar --corr-length 20 --order 6 --dtype float32"
VOLUME = "generate layered --corr-length 1:10 --spacing 0.1,1,1 --order 6 --shape 2000x512x512 --dtype float32"
COMMANDS = {
    "a million signals of 1024 to .npy (4.1 GB)": f"{SERIES} --shape 1024 --count 1000000 -o out.npy",
    "a million signals of 256 to .zarr (1 GB)": f"{SERIES} --shape 256 --count 1000000 -o out.zarr",
    "ten million signals of 256 to .zarr (10 GB)": f"{SERIES} --shape 256 --count 10000000 -o out.zarr",
    "a 2000×512×512 volume to .npy (2.1 GB)": f"{VOLUME} --horizontal-corr-length 85 -o out.npy",
    "the same, every layer with its own horizontal model": f"{VOLUME} --horizontal-corr-length 10:85 -o out.npy",
}
FIRST_COMMANDS = [
    "generate ar --corr-length 20 --shape 1024 --count 100",
    "generate field --corr-length 20 --shape 256x256",
]


def measure(*arguments, threads=THREADS, **settings):
    counts = dict.fromkeys(("ANYNOISE_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    environment = {**os.environ, **counts, "PYTHONDONTWRITEBYTECODE": "", **settings}
    command = [sys.executable, HERE / "measure.py", *map(str, arguments)]
    return json.loads(subprocess.check_output(command, env=environment, text=True).splitlines()[-1])


def table(header, rows):
    lines = [f"| {' | '.join(header)} |", "|---" * len(header) + "|"]
    for row in rows:
        lines.append(f"| {' | '.join(row)} |")
        print(lines[-1], flush=True)
    return "\n".join(lines)


def times(ratio):
    return f"{ratio:,.0f}×" if ratio >= 20 else f"{ratio:.1f}×" if ratio >= 2 else f"{ratio:.2f}×"


def speed_rows(chosen, ratios):
    for index, job in chosen:
        one, every = (measure("speed", index, threads, threads=threads) for threads in (1, THREADS))
        ratios[job] = [
            (result["peer"] / result["ours"]) ** (-1 if job.table == "white" else 1) for result in (one, every)
        ]
        wanted = " / ".join(f"{target:g}×" for target in (job.floor, job.aim) if target)
        figures = f"{1000 * every['ours']:,.1f}", *map(times, ratios[job]), wanted
        beside = job.beside + (f", scaled from {job.share:.0%}" if job.share < 1 else "")
        yield (job.name, beside, *figures) if beside else (job.name, *figures)


def growth_rows():
    for name, (expression, count) in GROWTH.items():
        usual, tenfold = (measure("growth", expression, n) for n in (count, 10 * count))
        memory = (f"{result['extra'] / result['output']:.2f}" for result in (usual, tenfold))
        yield (
            name,
            f"{count:,}",
            f"{1000 * usual['set_up']:,.1f}",
            times(tenfold["seconds"] / usual["seconds"]),
            *memory,
        )


def command_rows():
    for name, command in COMMANDS.items():
        result = measure("command", *command.split())
        yield name, f"{result['seconds']:.1f}", f"{result['peak'] / 1e6:.0f}"


def long_rows():
    for name, (expression, count) in LONG.items():
        result = measure("growth", expression, count)
        yield name, f"{result['set_up']:.2f}", f"{1000 * result['seconds'] / count:.2g}"


def alike_rows():
    for name in RECORDS:
        result = measure("alike", name)
        yield name, f"{result['fit']:.1f}", times(result["float32"]), times(result["float64"])


def whole_command(command, cache):
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "NUMBA_CACHE_DIR": cache}
    words = [sys.executable, "-m", "anynoise", *command.split(), "--force", "-o", Path(cache, "out.npy")]
    began = time.perf_counter()
    subprocess.run(words, env=environment, check=True, capture_output=True)
    return time.perf_counter() - began


def first_call_rows():
    warm = [measure("first_call") for _ in range(4)][1:]
    best = {name: min(result[name] for result in warm) for name in warm[0]}
    for command in FIRST_COMMANDS:
        runs = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as cache:
                runs.append([whole_command(command, cache) for _ in range(2)])
        cold, again = map(min, zip(*runs, strict=True))
        yield f"`{command}`, with an empty cache and then again", f"{cold:.1f} s, {again:.1f} s: {times(cold / again)}"
    yield "`import anynoise`", f"{best['import']:.2f} s"
    yield "a process's first autoregressive sample, set-up included, with the kernels cached", f"{best['first']:.2f} s"
    yield "one call for a signal of 16, with a new seed", f"{1e6 * best['overhead']:.0f} µs"


def draw(ratios):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9.5, 7), layout="constrained")
    ax, places = figure.subplots(), range(len(ratios))
    for side, label in enumerate(("one thread", f"{THREADS} threads")):
        ax.barh([place + 0.4 * side - 0.2 for place in places], [r[side] for r in ratios.values()], 0.4, label=label)
    ax.scatter([job.floor for job in ratios], places, marker="|", s=200, color="black", label="floor", zorder=3)
    ax.set_yticks(places, [job.name for job in ratios])
    ax.set(xscale="log", xlabel="times as fast as the peer", ylim=(len(ratios) - 0.4, -0.6))
    ax.legend(loc="lower right")
    figure.savefig(PAGE.parent / "images" / "performance.png", dpi=80)


def machine():
    import llvmlite.binding

    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "jax"))
    processor = f"{platform.machine()} ({llvmlite.binding.get_host_cpu_name()})"
    system = f"{platform.system()}, Python {platform.python_version()}"
    return f"Measured on {THREADS} cores of {processor}, {system}, {packages}."


def job_table(name, words=()):
    chosen = [(i, job) for i, job in enumerate(JOBS) if job.table == name and all(word in job.name for word in words)]
    threads, ratios = ["ours, ms", "1 thread", f"{THREADS} threads"], {}
    header = ["job", *threads, "at most / aim"] if name == "white" else ["job", "beside", *threads, "floor / aim"]
    text = table(header, speed_rows(chosen, ratios))
    if name != "speed" or words:
        return text
    draw(ratios)
    return f"{machine()}\n\n{text}"


JOB_TABLES = "speed", "fastest", "white"
TABLES = {
    **{name: functools.partial(job_table, name) for name in JOB_TABLES},
    "growth": lambda: table(
        ["generator", "usual count", "set-up, ms", "time at 10×", "peak ÷ output", "the same at 10×"], growth_rows()
    ),
    "long": lambda: table(["field", "set-up, s", "a signal, ms"], long_rows()),
    "alike": lambda: table(["record", "fit, s", "sampling ÷ white noise, float32", "float64"], alike_rows()),
    "files": lambda: table(["command", "seconds", "peak memory, MB"], command_rows()),
    "first": lambda: table(["what", "cost"], first_call_rows()),
}


def main(words):
    if not set(words) <= TABLES.keys():
        for name in JOB_TABLES:
            job_table(name, words)
        return
    for name in words or TABLES:
        before, rest = PAGE.read_text(encoding="utf-8").split(f"<!-- {name} -->\n")
        after = rest.partition("<!-- end -->")[2]
        PAGE.write_text(f"{before}<!-- {name} -->\n{TABLES[name]()}\n<!-- end -->{after}", encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
