"""Runs the command line as ``python -m cspsa.bench``."""

import sys

from cspsa.bench.cli import main

if __name__ == "__main__":
    sys.exit(main())
