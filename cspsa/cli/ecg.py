"""Find the typical heartbeats of an ECG record, each beat's class, and the outliers.

This is research software. It makes no diagnosis.
"""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cspsa.ecg import Record

SUMMARY = "find the typical heartbeats and the outliers of an ECG record"

_MOST_CLASSES = 20  # as many as the plot has colours


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of ``cspsa ecg``."""
    add = parser.add_argument
    add(
        "record",
        nargs="?",
        metavar="RECORD",
        help="a local WFDB record, EDF or BDF file, or CSV file with a column for each lead "
        "(default: a synthetic record)",
    )
    add(
        "-o",
        "--output",
        type=Path,
        metavar="FOLDER",
        help="where the results go (default: NAME-beats in the current folder)",
    )
    add(
        "-k",
        "--classes",
        type=_class_count,
        metavar="K",
        help="how many typical beats to fit, or auto (default: 1, or 2 for the synthetic record)",
    )
    add(
        "--leads",
        metavar="A,B,C",
        help="the leads to use (default: the Frank leads, else I, aVF and V2, else the first 3)",
    )
    add("--rate", type=float, metavar="HZ", help="the sampling rate of a CSV file")
    source = parser.add_mutually_exclusive_group().add_argument
    source(
        "--annotator",
        default="auto",
        metavar="EXT",
        help="the extension of a WFDB record's beat annotations (default: atr or qrs, where there "
        "is one), or edf for those inside an EDF+ file",
    )
    source("--detect", action="store_true", help="detect the beats, even if they are annotated")
    add(
        "--spacing",
        type=float,
        default=8.0,
        metavar="MS",
        help="milliseconds between the 33 samples of a beat (default: %(default)g)",
    )
    add(
        "--threshold",
        type=float,
        default=6.0,
        metavar="T",
        help="robust standard deviations past which a beat is an outlier (default: %(default)g)",
    )
    add("--keep-outliers", action="store_true", help="fit the typical beats to the outliers too")
    add(
        "--method",
        choices=("auto", "cvxpy", "spsa"),
        default="auto",
        help="how each typical beat is found (default: %(default)s)",
    )
    add("--seed", type=int, default=0, help="the random seed (default: %(default)s)")


def run(arguments: argparse.Namespace) -> int:
    """Analyse the record, write the results, and return the exit status."""
    from cspsa.ecg import cut_beats
    from cspsa.ecg.report.files import check_folder, write_results
    from cspsa.ecg.report.summary import Analysis, describe
    from cspsa.minimax import minimax_classes

    synthetic = arguments.record is None
    k: Any = (2 if synthetic else 1) if arguments.classes is None else arguments.classes
    if k != "auto" and not 1 <= k <= _MOST_CLASSES:
        raise ValueError(f"--classes must be from 1 to {_MOST_CLASSES}, not {k}")
    if arguments.seed < 0:
        raise ValueError(f"--seed must not be negative, not {arguments.seed}")
    record = _record(arguments)
    folder = arguments.output or Path(f"{record.name}-beats")
    check_folder(folder, record.files)

    beats = cut_beats(record, spacing_ms=arguments.spacing)
    fit = minimax_classes(
        beats.points,
        k,
        threshold=arguments.threshold,
        drop_outliers=not arguments.keep_outliers,
        method=arguments.method,
        rng=arguments.seed,
    )
    settings = ("spacing", "threshold", "keep_outliers", "method", "seed")
    chosen = {name: getattr(arguments, name) for name in settings} | {"classes": k}
    analysis = Analysis(record, beats, fit, chosen)
    write_results(folder, analysis)
    sys.stdout.write(describe(analysis, folder))
    return 0 if fit.success else 1


def _class_count(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor auto") from None


def _record(arguments: argparse.Namespace) -> "Record":
    from dataclasses import replace

    from cspsa.ecg import read_record
    from cspsa.ecg.leads import choose_leads
    from cspsa.problems.ecg import synthetic_record

    leads = None
    if arguments.leads is not None:
        leads = [name.strip() for name in arguments.leads.split(",") if name.strip()]
    if arguments.record is not None:
        annotator = None if arguments.detect else arguments.annotator
        return read_record(arguments.record, leads=leads, rate=arguments.rate, annotator=annotator)
    if arguments.rate is not None or arguments.annotator != "auto":
        raise ValueError("--rate and --annotator describe a file, but no RECORD was given")
    record = synthetic_record(seed=arguments.seed)
    chosen = choose_leads(record.leads, leads)
    record = replace(
        record, signals=record.signals[:, chosen], leads=tuple(record.leads[i] for i in chosen)
    )
    return replace(record, annotated=None, symbols=()) if arguments.detect else record
