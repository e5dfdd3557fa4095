import csv
import subprocess
import sys

import pytest

COMMAND = [sys.executable, "-m", "cspsa.bench"]


@pytest.fixture(scope="session")
def command():
    """Runs the command line in its own process, because plug-ins stay in the registries."""

    def run(*arguments, wait=True, **keywords):
        line = [*COMMAND, *map(str, arguments)]
        if not wait:
            return subprocess.Popen(
                line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **keywords
            )
        return subprocess.run(line, capture_output=True, text=True, timeout=300, **keywords)

    return run


@pytest.fixture(scope="session")
def read_table():
    def read(folder):
        with open(folder / "results.csv", encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    return read
