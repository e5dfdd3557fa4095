"""Reading EDF, EDF+, BDF and BDF+ files through the edfio package.

The samples lie in data records of equal duration. In a discontinuous file (EDF+D) each data record
states its onset. edfio joins them end to end, so the onsets are read here, and the pauses between
them become gaps.

References
----------
Kemp and Olivan (2003), "European data format 'plus' (EDF+), an EDF alike standard format for the
exchange of physiological data".
"""

import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cspsa.core import checks
from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.ecg.extra import import_extra
from cspsa.ecg.readers.channels import (
    BEAT_SYMBOLS,
    WORKING_COPIES,
    Channel,
    choose_channels,
    common_unit,
    conversion_notes,
    upsample,
)
from cspsa.ecg.readers.damage import explaining
from cspsa.ecg.readers.units import decode_field
from cspsa.ecg.record import Record

ANNOTATOR = "edf"  # the name by which a user asks for the file's own annotations

_BLOCK = 256  # bytes of the header for the file, and again for each signal
_BDF_MARK = b"\xffBIOSEMI"
# A version, the patient and the recording, and then the date and time, as in 31.12.9923.59.59.
_HEADER_START = re.compile(rb"(0 {7}|\xffBIOSEMI)[^\n]{160}(\d\d[.:]\d\d[.:]\d\d){2}")
_RECORD_COUNT, _SIGNAL_COUNT = slice(236, 244), slice(252, 256)
_LABEL_BYTES, _BYTES_BEFORE_COUNT, _COUNT_BYTES = 16, 216, 8  # of each signal's fields
_ONSET = re.compile(rb"([-+]\d+(?:\.\d*)?)[\x14\x15]")
_LONGEST_MEAN_CYCLE = 3.0  # seconds: marks that are sparser are events, or label only a part


def is_edf(file: Path) -> bool:
    """Whether an existing file is named or starts as EDF or BDF."""
    with file.open("rb") as stream:
        starts_so = _HEADER_START.match(stream.read(_BLOCK)) is not None
    return starts_so or file.suffix.lower() in (".edf", ".bdf")


def read_edf(file: Path, wanted: Sequence[str] | None, annotator: str | None) -> Record:
    """The record in an EDF or BDF file. Voltages come in millivolts, at the fastest lead's rate."""
    if annotator not in ("auto", ANNOTATOR, None):
        raise ValueError(f"{file} holds its own annotations: the annotator is {ANNOTATOR!r}")
    edfio = import_extra("edfio")
    with file.open("rb") as stream:
        header = stream.read(_BLOCK)
    is_bdf = header.startswith(_BDF_MARK)
    if is_bdf:  # edfio maps an EDF file, but unpacks all of a BDF file
        checks.fits_in_memory(f"reading {file}", file.stat().st_size, "Split the file.")
    with explaining("EDF", file):
        edf = (edfio.read_bdf if is_bdf else edfio.read_edf)(file, header_encoding="latin-1")
        stated, duration = int(header[_RECORD_COUNT]), float(edf.data_record_duration)
        available = [_channel(signal, number) for number, signal in enumerate(edf.signals, 1)]
        onsets = _onsets(file, edf, 3 if is_bdf else 2)
    try:
        notes = _length_notes(stated, len(onsets), duration)
        if not available:
            raise ValueError("it holds only annotations, and no signals")
        chosen = choose_channels(available, wanted)
        channels = [available[i] for i in chosen]
        rate = max(channel.rate for channel in channels)
        width = round(rate * duration)
        checks.fits_in_memory(
            "its signals",
            WORKING_COPIES * math.ceil((np.ptp(onsets) + duration) * rate) * len(chosen),
            "Choose fewer leads, or split the file.",
        )
        leads = [_calibrated(edf.signals[i]) * available[i].factor for i in chosen]
        signals = _place(leads, np.round(onsets * rate).astype(np.int64), width)
        times, symbols, remarks = _beats(edf, annotator, len(onsets) * duration)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
    return Record(
        signals=signals,
        rate=rate,
        leads=tuple(channel.name for channel in channels),
        name=file.stem,
        unit=common_unit(channels),
        annotated=np.array(times) * rate if times else None,
        symbols=symbols,
        files=(file,),
        notes=(*notes, *conversion_notes(channels, rate), *remarks),
    )


def _channel(signal: Any, number: int) -> Channel:
    name, unit = (
        decode_field(text.encode("latin-1")).strip(" \0")
        for text in (signal.label, signal.physical_dimension)
    )
    return Channel(name or str(number), unit, float(signal.sampling_frequency))


def _length_notes(stated: int, found: int, duration: float) -> list[str]:
    """A recorder that stops abruptly leaves a count of −1 or 0, or fewer records than it stated."""
    if not found:
        raise ValueError("it is cut short before the end of its first data record")
    if found > stated > 0:
        raise ValueError(f"it is damaged: its header states {stated} data records of {found}")
    if found < stated:
        return [f"The file is cut short: it has {found * duration:g} s of {stated * duration:g} s."]
    return []


def _onsets(file: Path, edf: Any, sample_bytes: int) -> FloatArray:
    """The start of each data record, in seconds from the first."""
    count, start = edf.num_data_records, edf.bytes_in_header_record
    with file.open("rb") as stream:
        signals = int(stream.read(_BLOCK)[_SIGNAL_COUNT])
        fields = stream.read(_BLOCK * signals)
        if start != _BLOCK * (signals + 1):
            raise ValueError("the header misstates its own length")
        if not count or not edf.reserved.startswith(("EDF+D", "BDF+D")):
            return np.arange(count) * float(edf.data_record_duration)
        labels = [fields[_LABEL_BYTES * i :][:_LABEL_BYTES] for i in range(signals)]
        counts = fields[_BYTES_BEFORE_COUNT * signals :]
        sizes = [
            sample_bytes * int(counts[_COUNT_BYTES * i :][:_COUNT_BYTES]) for i in range(signals)
        ]
        clock = [label[1:].strip() for label in labels].index(b"DF Annotations")
        onsets = np.empty(count)
        for record in range(count):
            stream.seek(start + record * sum(sizes) + sum(sizes[:clock]))
            if not (match := _ONSET.match(stream.read(sizes[clock]))):
                raise ValueError(f"data record {record + 1} states no onset")
            onsets[record] = float(match[1])
    return onsets - float(onsets[0])


def _calibrated(signal: Any) -> FloatArray:
    """The physical values. Where the header gives no scale, edfio would return the raw ones."""
    try:
        spans = (signal.physical_max - signal.physical_min, signal.digital_max - signal.digital_min)
    except ValueError:
        spans = (0, 0)
    if not all(span and math.isfinite(span) for span in spans):
        raise ValueError(
            f"the physical or digital range of {signal.label!r} is empty or no number, so its "
            "values have no scale"
        )
    return np.asarray(signal.data)


def _place(leads: list[FloatArray], starts: IndexArray, width: int) -> FloatArray:
    """Put data records of ``width`` samples at their starts, with NaN in the pauses."""
    pauses = np.diff(starts) - width
    if (pauses < -1).any():
        raise ValueError(f"data record {pauses.argmin() + 2} starts before the one before it ends")
    # A pause of one sample either way is the rounding of an onset.
    edges = [0, *(np.flatnonzero(pauses > 1) + 1).tolist(), len(starts)]
    runs = list(itertools.pairwise(edges))
    length = max(starts[first] + (end - first) * width for first, end in runs)
    signals = np.full((length, len(leads)), np.nan)
    for column, lead in enumerate(leads):
        records = lead.reshape(len(starts), -1)
        for first, end in runs:
            values = upsample(records[first:end].ravel(), (end - first) * width)
            signals[starts[first] :][: len(values), column] = values
    return signals


def _beats(
    edf: Any, annotator: str | None, seconds: float
) -> tuple[list[float], tuple[str, ...], list[str]]:
    """The times and labels of the annotated beats, and a note on what was done with them.

    Annotations are free text, and sleep stages and stimuli have one-letter names too. Unasked, they
    count as beats only if some are N and they come as often as a heart beats.
    """
    if annotator is None:
        return [], (), []
    try:
        marks = [mark for mark in edf.annotations if mark.text.strip() in BEAT_SYMBOLS]
    except (ValueError, IndexError) as error:
        if annotator == ANNOTATOR:
            raise ValueError(f"its annotations cannot be read ({error})") from None
        return [], (), ["Its annotations cannot be read, so the beats were detected."]
    symbols = tuple(mark.text.strip() for mark in marks)
    if not marks:
        if annotator == ANNOTATOR:
            raise ValueError("none of its annotations is a beat's label, such as N or V")
        return [], (), []
    if annotator == ANNOTATOR or ("N" in symbols and len(marks) * _LONGEST_MEAN_CYCLE >= seconds):
        return [mark.onset for mark in marks], symbols, []
    note = (
        f"{len(marks):,} annotations may or may not label beats, so the beats were detected. To "
        f"use them, pass --annotator {ANNOTATOR}."
    )
    return [], (), [note]
