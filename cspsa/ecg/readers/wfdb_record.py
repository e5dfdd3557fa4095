"""Reading a WFDB record through the wfdb package, from local files only."""

import glob
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cspsa.core import checks
from cspsa.core.arrays import FloatArray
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

_ANNOTATORS = ("atr", "qrs")
# wfdb 4.3 loops for ever on a leading note that starts with "## " and is none of these.
_UNKNOWN_DEFINITION = re.compile(
    rb"\xfc## (?!time resolution: \d|annotation type definitions|end of definitions)"
)
_END_MARK = b"\0\0"  # closes every annotation file. wfdb reads any bytes as beats without it
_NO_FILE = "~"


class _Segment(NamedTuple):
    """A stretch of a record with a header of its own. That of a gap is None."""

    file: Path
    header: Any
    frames: int | None
    channels: list[Channel]


def read_wfdb(header_file: Path, wanted: Sequence[str] | None, annotator: str | None) -> Record:
    """The record that ``header_file`` describes. Voltages come in millivolts."""
    wfdb = import_extra("wfdb")
    base = _local_name(header_file)
    with explaining("WFDB", header_file):
        header = wfdb.rdheader(base, rd_segments=True)
    segments = _segments(header_file, header)
    described = next((segment for segment in segments if segment.channels), None)
    if described is None:
        raise ValueError(f"{header_file} describes no signals")
    chosen = choose_channels(described.channels, wanted)
    channels = [described.channels[i] for i in chosen]
    # After a layout segment, which has no length, a segment may hold any of the signals.
    by_name = getattr(header, "layout", None) == "variable"
    sources = [_sources(segment, described, chosen, by_name) for segment in segments]
    rate = max(
        s.channels[i].rate for s, at in zip(segments, sources, strict=True) for i in at.values()
    )
    per_frame = round(rate / header.fs)
    checks.fits_in_memory(
        f"the signals of {header_file}",
        WORKING_COPIES * sum(s.frames or 0 for s in segments) * per_frame * len(chosen),
        "Choose fewer leads, or split the record.",
    )
    signal_files = {
        file for s, at in zip(segments, sources, strict=True) for file in _signal_files(s, at)
    }
    signals = np.vstack(
        [_read(s, at, channels, per_frame) for s, at in zip(segments, sources, strict=True)]
    )

    annotation_file = _annotation_file(header_file, annotator)
    annotated: FloatArray | None = None
    symbols: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    if annotation_file is not None:
        annotated, symbols = _beat_annotations(base, annotation_file, header.fs, rate)
        if annotated is None:
            notes = (f"{annotation_file.name} marks no beats, so they were detected.",)
    siblings = header_file.parent.glob(f"{glob.escape(header_file.stem)}.*")
    return Record(
        signals=signals,
        rate=float(rate),
        leads=tuple(channel.name for channel in channels),
        name=header_file.stem,
        unit=common_unit(channels),
        annotated=annotated,
        symbols=symbols,
        files=tuple(sorted({*signal_files, *siblings})),
        notes=(*conversion_notes(channels, rate), *notes),
    )


def _local_name(header_file: Path) -> str:
    """A name that wfdb cannot take for a URL.

    It opens files through fsspec, which fetches from a name that starts with a protocol or chains
    one on with "::". An absolute path does neither, and a header's own file names have no colon.
    """
    base = str(header_file.absolute().with_suffix(""))
    if "::" in base:
        raise ValueError(f"wfdb cannot read a path that contains '::': rename {base}")
    return base


def _segments(header_file: Path, header: Any) -> list[_Segment]:
    """The parts of a multi-segment record, or the whole of a plain one."""
    if not hasattr(header, "segments"):
        return [_Segment(header_file, header, header.sig_len, _channels(header_file, header))]
    segments = []
    for name, frames, part in zip(header.seg_name, header.seg_len, header.segments, strict=True):
        file = header_file.with_name(f"{name}.hea")
        if part is not None and part.fs != header.fs:
            raise ValueError(f"{file} says {part.fs:g} Hz, but {header_file} says {header.fs:g} Hz")
        segments.append(_Segment(file, part, frames, [] if part is None else _channels(file, part)))
    return segments


def _channels(header_file: Path, header: Any) -> list[Channel]:
    """The signals of one header. wfdb drops letters that are not ASCII, and so reads µV as V."""
    if not header.sig_name:
        return []
    text = decode_field(header_file.read_bytes()).removeprefix("\ufeff")
    lines = [line.split() for line in text.splitlines() if line.strip()[:1] not in ("", "#")]
    gains = ["".join(fields[2:3]) for fields in lines[1:]]  # such as 200(0)/µV
    with explaining("WFDB", header_file):
        described = zip(header.sig_name, gains, header.samps_per_frame, strict=True)
        return [
            Channel(name or str(number), gain.partition("/")[2] or "mV", header.fs * (count or 1))
            for number, (name, gain, count) in enumerate(described, 1)
        ]


def _sources(
    segment: _Segment, described: _Segment, chosen: list[int], by_name: bool
) -> dict[int, int]:
    """For each lead that a segment holds, its column in the record and its place in the segment."""
    if not by_name:
        return {column: i for column, i in enumerate(chosen) if i < len(segment.channels)}
    names = [channel.name for channel in segment.channels]
    leads = (described.channels[i].name for i in chosen)
    return {column: names.index(name) for column, name in enumerate(leads) if name in names}


def _signal_files(segment: _Segment, sources: dict[int, int]) -> list[Path]:
    names = {segment.header.file_name[i] for i in sources.values()} - {_NO_FILE}
    files = [segment.file.parent / name for name in sorted(names)]
    for file in files:
        if not file.is_file():
            raise FileNotFoundError(f"the signal file {file} is missing: {segment.file} names it")
    return files


def _read(
    segment: _Segment, sources: dict[int, int], leads: list[Channel], per_frame: int
) -> FloatArray:
    """A segment's samples, with NaN for a lead that it lacks.

    Left to itself, wfdb would average the samples of a frame, gap markers included, and join
    segments whatever their units.
    """
    if not sources or segment.frames == 0:
        return np.full(((segment.frames or 0) * per_frame, len(leads)), np.nan)
    with explaining("WFDB", *_signal_files(segment, sources)):
        stored = import_extra("wfdb").rdrecord(
            _local_name(segment.file),
            sampto=segment.frames,
            channels=list(sources.values()),
            smooth_frames=False,
        )
    signals = np.full((stored.sig_len * per_frame, len(leads)), np.nan)
    for (column, source), values in zip(sources.items(), stored.e_p_signal, strict=True):
        channel, lead = segment.channels[source], leads[column]
        if channel.unit_read != lead.unit_read:
            raise ValueError(
                f"{segment.file} has {lead.name!r} in {channel.unit}, but the record has it in "
                f"{lead.unit}"
            )
        signals[:, column] = upsample(values * channel.factor, len(signals))
    return signals


def _annotation_file(header_file: Path, annotator: str | None) -> Path | None:
    if annotator is None:
        return None
    if annotator == "auto":
        usual = (header_file.with_suffix(f".{extension}") for extension in _ANNOTATORS)
        return next((file for file in usual if file.is_file()), None)
    if not annotator.replace("_", "").isalnum():
        raise ValueError(f"an annotator is a file extension such as 'atr', not {annotator!r}")
    file = header_file.with_suffix(f".{annotator}")
    if not file.is_file():
        raise FileNotFoundError(f"the annotation file {file} is missing")
    return file


def _beat_annotations(
    base: str, file: Path, frame_rate: float, rate: float
) -> tuple[FloatArray | None, tuple[str, ...]]:
    content = file.read_bytes()
    if content and not content.endswith(_END_MARK):
        raise ValueError(
            f"cannot read {file}: it is cut short, or is not a WFDB annotation file. Replace it, "
            "or detect the beats instead (--detect)"
        )
    if _UNKNOWN_DEFINITION.search(content):
        raise ValueError(
            f"{file} has a note that starts with '## ', which wfdb cannot read: detect the beats "
            "instead (--detect)"
        )
    with explaining("WFDB", file):
        marks = import_extra("wfdb").rdann(base, file.suffix[1:])
    beats = [i for i, symbol in enumerate(marks.symbol) if symbol in BEAT_SYMBOLS]
    if not beats:
        return None, ()
    # Annotations count frames, unless their file states a finer resolution.
    positions = marks.sample[beats] * (rate / (marks.fs or frame_rate))
    return positions, tuple(marks.symbol[i] for i in beats)
