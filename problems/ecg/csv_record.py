"""Reading a CSV file of leads."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cspsa.core import checks
from cspsa.problems.ecg.csv_cells import decode, is_number, parse_column, split_rows
from cspsa.problems.ecg.csv_layout import Table, find_table
from cspsa.problems.ecg.csv_time import find_timing, time_columns
from cspsa.problems.ecg.record import PREFERRED_LEADS, Record, choose_leads

_WORDS_PER_BYTE = 4  # each short cell becomes a Python string while the file is read


def read_csv(file: Path, wanted: Sequence[str] | None, rate: float | None) -> Record:
    """The record in a text table with one row for each sample. Empty cells and NaN are gaps."""
    checks.fits_in_memory(
        f"reading {file}",
        _WORDS_PER_BYTE * file.stat().st_size,
        "Split the file, or convert it to WFDB.",
    )
    try:
        text, notes = decode(file.read_bytes())
        table = find_table(split_rows(text))
        times = time_columns(table)
        columns = _lead_columns(table, times, wanted)
        values = [parse_column(table.rows, column, table.names[column]) for column in columns]
        timing = find_timing(table, times[0] if times else None, rate)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
    signals = np.full((timing.positions[-1] + 1, len(columns)), np.nan)
    signals[timing.positions] = np.column_stack(values)
    return Record(
        signals=signals,
        rate=timing.rate,
        leads=tuple(table.names[column] for column in columns),
        name=file.stem,
        files=(file,),
        notes=(*notes, *table.notes),
    )


def _lead_columns(table: Table, times: list[int], wanted: Sequence[str] | None) -> list[int]:
    others = [column for column in range(len(table.names)) if column not in times]
    if wanted is None:
        others = [c for c in others if _is_lead(table, c)]
    if not others:
        raise ValueError("it has no column of numbers other than time")
    columns = [others[i] for i in choose_leads([table.names[c] for c in others], wanted)]
    for column in columns:
        if table.names.count(table.names[column]) > 1:
            raise ValueError(f"two columns are named {table.names[column]!r}. Rename one")
    if len(units := {table.units[column] for column in columns} - {""}) > 1:
        raise ValueError(f"its leads are in different units ({', '.join(sorted(units))})")
    return columns


def _is_lead(table: Table, column: int) -> bool:
    """Columns of remarks are passed over. A lead that is empty, or starts so, is not."""
    name = table.names[column].casefold()
    if table.numeric[column] or any(name in triple for triple in PREFERRED_LEADS):
        return True
    return is_number(next((row.cells[column] for row in table.rows if row.cells[column]), ""))
