"""Find the typical heartbeats of an ECG record. Research software: it makes no diagnosis."""

import argparse

SUMMARY = "find the typical heartbeats and the outliers of an ECG record"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of ``cspsa ecg``."""
    parser.add_argument("record", nargs="?", help="a WFDB record or a CSV file")


def run(arguments: argparse.Namespace) -> int:
    """Analyse the record, write the results, and return the exit status."""
    raise ValueError("the analysis is not available yet")
