"""The ``cspsa`` command."""

import argparse
import sys
from collections.abc import Sequence

from cspsa.bench import ecg

_INTERRUPTED = 130  # what a shell reports for Ctrl-C


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line ``argv``, and return the exit status."""
    arguments = _parser().parse_args(argv)
    try:
        status: int = arguments.run(arguments)
    except (ValueError, OSError, ImportError) as error:
        sys.stderr.write(f"cspsa {arguments.command}: error: {' '.join(str(error).split())}\n")
        return 1
    except KeyboardInterrupt:
        return _INTERRUPTED
    return status


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="cspsa")
    commands = parser.add_subparsers(dest="command", required=True)
    command = commands.add_parser("ecg", help=ecg.SUMMARY, description=ecg.__doc__)
    ecg.add_arguments(command)
    command.set_defaults(run=ecg.run)
    return parser
