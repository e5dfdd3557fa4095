"""The gradient of an external program, run in parallel, interrupted halfway, and resumed."""

import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import cspsa

PROGRAM = [sys.executable, "-S", str(Path(__file__).with_name("simulator_program.py"))]
launches = []


def simulate(x):
    """One run of the program, in a folder of its own so that runs can overlap."""
    launches.append(1)
    with tempfile.TemporaryDirectory() as folder:
        given, answer = Path(folder, "parameters.txt"), Path(folder, "drag.txt")
        np.savetxt(given, x, fmt="%.17g")  # every digit, because the probes differ only slightly
        subprocess.run([*PROGRAM, given, answer], check=True, timeout=600)
        return float(answer.read_text())


def gradient(journal, progress=False):
    # Threads are enough, since the work happens in other processes.
    with ThreadPoolExecutor(4) as threads:
        return cspsa.estimate_gradient(
            simulate,
            np.ones(400),
            workers=threads,
            journal=journal,
            catch=subprocess.SubprocessError,  # a crash or a time-out is a failed probe
            progress=progress,
            rng=0,
        )


def press_ctrl_c(finished):
    if finished == 15:
        raise KeyboardInterrupt


with tempfile.TemporaryDirectory() as folder:
    journal = Path(folder, "drag.journal")
    try:
        gradient(journal, progress=press_ctrl_c)
    except KeyboardInterrupt:
        print(f"Interrupted after {len(launches)} launches.")

    launches.clear()
    result = gradient(journal)
    print(f"Resumed: {len(launches)} more launches, for {result.nfev} evaluations in all.")
    print(result.message)
    for i in result.support:
        print(f"  d drag / d p[{i}] = {result.gradient[i]:+.6f}")
