"""From the bytes of a CSV file to cells, and from cells to numbers."""

import codecs
import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cspsa.core.arrays import FloatArray

PROBE_ROWS = 200  # the layout is read off the start of the file, whose later half is surely data
LEAST_RISING_ROWS = 50  # no lead rises from each row to the next for this long

_BYTE_ORDER_MARKS = (  # UTF-32 comes first, as its mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ",;\t| "  # a tie goes to the earlier
_MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"})
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)
_COMMA_DECIMAL = re.compile(r"[-+]?\d+(,\d+)?(e[-+]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?([1-9]\d{0,2}[.,]\d{3}|\d{1,3})")  # as 1,234 and 56 are written
_SURE_FRACTION = re.compile(r"-0,|[-+]?(0|[1-9]\d*),0\d")  # integers are not written -0 or 05
_LIST_IN_A_CELL = re.compile(r'[\["]\s*(?:[-+]?\d[\d.]*+[,; ]++){500}')
_PROBE_CHARACTERS = 100_000
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u061c\x1a"  # marks of byte order, direction and the end
_TYPOGRAPHY = str.maketrans("−٫", "-.", _INVISIBLE)


class Line(NamedTuple):
    number: int
    text: str


class Row(NamedTuple):
    line: int
    cells: list[str]


def decode(data: bytes) -> tuple[str, list[str]]:
    """The text of a file, and a note if its encoding had to be assumed."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    start = data[:400]
    if marked is None and 3 * start.count(0) > len(start):  # in UTF-16, each digit has a zero byte
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    notes = []
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError:
        text = data.decode("utf-8", errors="replace")
        # Text in a code page seldom holds a valid UTF-8 letter, so more of those mean stray bytes.
        if 2 * text.count("\ufffd") > len(re.findall(r"[^\x00-\x7f]", text)):
            text = data.decode("cp1252", errors="replace")  # numbers are the same in any code page
            notes.append("The file is not UTF-8, so its lead names were read as Windows-1252.")
    text = text.translate(_TYPOGRAPHY)
    if re.search("[\x00-\x08]", text):
        raise ValueError(
            "it is not text. Save a spreadsheet as CSV, unpack a compressed file, and keep a WFDB "
            "signal file beside its header (.hea)"
        )
    return text, notes


def split_lines(text: str) -> list[Line]:
    """The lines that are not blank."""
    if _LIST_IN_A_CELL.search(text[:_PROBE_CHARACTERS]):
        raise ValueError(
            "it holds a whole recording as a list in one cell or field. Save that list with one "
            "sample on each line, and give its rate (--rate)"
        )
    lines = (Line(n, line) for n, line in enumerate(re.split(r"\r\n?|\n", text), 1))
    return [x for x in lines if x.text.strip(" ") and not re.fullmatch(r'"?sep=."?', x.text)]


def split_rows(lines: Sequence[Line], names: str | None) -> list[Row]:
    """The cells of each line, by the delimiter that yields the most numbers.

    ``names`` is the line above the numbers, if it can be a row of names.
    """
    filled = (line for line in lines if re.search(r"\d", line.text))
    probe = list(itertools.islice(filled, PROBE_ROWS))
    probe = probe[len(probe) // 2 :]
    delimiter = max(_DELIMITERS, key=lambda mark: _score(_split(probe, mark)))
    if delimiter == "," and _is_one_column_of_decimal_commas(probe, names):
        delimiter = ";"
    return list(_split(lines, delimiter))


def is_one_column(lines: Sequence[Line], commas_are_decimal: bool) -> bool:
    """Whether the lines start with one number each, apart from quotes and empty cells after it."""
    cells = [line.text.strip(' \t",;') for line in lines[:PROBE_ROWS]]
    single = [_is_one_number(cell) for cell in cells if cell]
    if 2 * sum(single) <= len(single):
        return False
    if not any("," in cell for cell in cells):
        return True
    sure = commas_are_decimal or any(map(_SURE_FRACTION.match, cells))
    return sure and not _counts_before_the_comma(cells)


def _counts_before_the_comma(lines: list[str]) -> bool:
    """Whether lines such as 17,25 start with a time or a counter, and so are two numbers."""
    firsts = [int(match[1]) for line in lines if (match := re.match(r"(\d{1,30}),", line))]
    return len(firsts) >= LEAST_RISING_ROWS and all(a < b for a, b in itertools.pairwise(firsts))


def _split(lines: Iterable[Line], delimiter: str) -> Iterator[Row]:
    """Each line is split on its own, so that a stray quote cannot swallow the lines after it."""
    for number, line in lines:
        if delimiter == " ":
            line = line.replace("\t", " ").strip().removeprefix("# ")
        if '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise ValueError(f"line {number}: {error}") from None
        else:
            cells = line.split(None if delimiter == " " else delimiter)
        yield Row(number, [cell.strip().strip("'") for cell in cells])


def _score(rows: Iterable[Row]) -> float:
    """Numbers count for a delimiter, and other text counts a little against it."""
    cells = [cell for row in rows for cell in row.cells if cell]
    single = sum(_is_one_number(cell) for cell in cells)
    return single - (len(cells) - single) / 10


def _is_one_column_of_decimal_commas(probe: list[Line], names: str | None) -> bool:
    """Lines such as 0,25 are one number or two. The digits or the names tell which."""
    if not all(_COMMA_DECIMAL.fullmatch(line.text.strip()) for line in probe):
        return False
    if not (paired := [line for line in probe if "," in line.text]):
        return False
    if _counts_before_the_comma([line.text for line in paired]):
        return False
    if names is not None:
        return "," not in names
    if not any(_SURE_FRACTION.match(line.text.strip()) for line in paired):
        raise ValueError(
            f"line {paired[0].number}: {paired[0].text!r} may be one number with a decimal comma, "
            "or two. Add a line above the numbers that names the columns"
        )
    return True


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _is_one_number(cell: str) -> bool:
    return is_number(cell) and cell.count(",") + cell.count(".") <= 1


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def parse_column(rows: Sequence[Row], column: int, name: str) -> FloatArray:
    """One column as numbers, with NaN for a missing value."""
    cells = [row.cells[column] for row in rows]
    _check_decimal_mark(rows, cells, name)
    values = np.empty(len(cells))
    for i, cell in enumerate(cells):
        try:
            values[i] = float(cell.replace(",", "."))
        except ValueError:
            values[i] = np.nan if is_missing(cell) else np.inf
    if (bad := np.flatnonzero(np.isinf(values))).size:
        raise ValueError(
            f"line {rows[bad[0]].line}: {cells[bad[0]][:40]!r} in column {name!r} is not a finite "
            "number. Correct it, or leave the cell empty to mark a gap"
        )
    return values


def _check_decimal_mark(rows: Sequence[Row], cells: list[str], name: str) -> None:
    """Refuse a column in which a point or comma may separate thousands."""
    comma, point = (
        next((i for i, cell in enumerate(cells) if mark in cell and is_number(cell)), None)
        for mark in ",."
    )
    marked = [i for i in (comma, point) if i is not None]
    numbers = (cell for cell in cells if not is_missing(cell))
    grouped = (
        len(marked) == 1
        and all(_GROUPED.fullmatch(cell) for cell in numbers)
        and any(cell.lstrip("+-").isdigit() for cell in cells)
    )
    if len(marked) == 2 or grouped:
        raise ValueError(
            f"line {rows[max(marked)].line}: the mark in {cells[max(marked)]!r}, in column "
            f"{name!r}, may separate thousands. Save the file with one decimal mark and no "
            "thousands separators"
        )
