"""From text to rows of cells."""

import csv
import io
import itertools
import re
from typing import NamedTuple

from riskagg.errors import InputError
from riskagg_service.tables.options import DELIMITERS, Delimiter

SNIFFED_CHARACTERS = 200_000
SNIFFED_ROWS = 100
# Excel's way of naming the delimiter, on a first line of its own.
_DELIMITER_LINE = re.compile(r'"?sep=(.)"?(?=\r|\n)', re.IGNORECASE)


class Row(NamedTuple):
    """`number` counts from 1, as a spreadsheet does."""

    number: int
    cells: list[str]


def split_rows(text: str, delimiter: Delimiter | None) -> tuple[list[Row], Delimiter]:
    """Return the rows that hold anything, with their cells trimmed, and the delimiter."""
    if declared := _DELIMITER_LINE.match(text):
        text = text[declared.end() :]
        named = (name for name, character in DELIMITERS.items() if character == declared[1])
        delimiter = delimiter or next(named, None)
    delimiter = delimiter or _detect_delimiter(text[:SNIFFED_CHARACTERS])
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=DELIMITERS[delimiter], skipinitialspace=True
    )
    rows = []
    try:
        for number, record in enumerate(reader, start=1):
            cells = [cell.strip() for cell in record]
            if any(cells):
                rows.append(Row(number, cells))
    except csv.Error as error:
        raise InputError(f"Line {reader.line_num} is not CSV: {error}. Check its quotes.") from None
    return rows, delimiter


def _detect_delimiter(start: str) -> Delimiter:
    """Take the first that splits most rows. The comma is last, as it may be a decimal mark."""
    for name, character in DELIMITERS.items():
        records = filter(None, csv.reader(io.StringIO(start, newline=""), delimiter=character))
        try:
            widths = [len(record) for record in itertools.islice(records, SNIFFED_ROWS)]
        except csv.Error:
            continue
        if sum(width > 1 for width in widths) > len(widths) / 2:
            return name
    return "comma"
