"""ECG records, and their heartbeats as rows of numbers. For research, not for diagnosis."""

from cspsa.problems.ecg.beats import Beats, cut_beats
from cspsa.problems.ecg.reading import read_record
from cspsa.problems.ecg.record import Record
from cspsa.problems.ecg.synthetic import synthetic_record

__all__ = ["Beats", "Record", "cut_beats", "read_record", "synthetic_record"]
