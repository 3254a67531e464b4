"""Install the built wheel with no extras in an empty environment, and run the main job outside the checkout."""

import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
MAIN_JOB = [
    "generate ar --slope -2 --corr-length 1 --spacing 0.05 --shape 15000 --seed 1 -o measured.csv",
    "fit ar measured.csv --column signal_0 -o wind.json",
    "sample wind.json --shape 1024 --count 20000 --seed 0 --dtype float32 -o wind.npy",
    "report wind.npy",
]
CHECK = "import numpy as np; x = np.load('wind.npy'); assert x.shape == (20000, 1024) and abs(x.var() - 1) < 0.2"

with tempfile.TemporaryDirectory() as folder:

    def run(*command):
        subprocess.run(command, cwd=folder, check=True)

    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT)
    (wheel,) = Path(folder).glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {"anynoise/py.typed", "anynoise_backends/cupy/kernels/noise.cu"} <= set(archive.namelist())
    run(sys.executable, "-m", "venv", "--without-pip", "empty")
    run(sys.executable, "-m", "pip", "--python", "empty/bin/python", "install", "--quiet", "--no-compile", wheel)
    for command in MAIN_JOB:
        run("empty/bin/anynoise", *command.split())
    run("empty/bin/python", "-c", CHECK)
