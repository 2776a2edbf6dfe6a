"""From an uploaded file to a table."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskagg.analyses.schema.common import LONGEST_NAME
from riskagg.analyses.schema.data import TableRows
from riskagg.analyses.schema.parsing import load_json, validate
from riskagg.data.table import Table
from riskagg.errors import InputError, Notice, listed
from riskagg_service.tables.dates import date_fields, read_dates
from riskagg_service.tables.decoding import decode
from riskagg_service.tables.layout import Layout, find_layout
from riskagg_service.tables.numbers import detect_decimal, is_gap, is_number, read_numbers
from riskagg_service.tables.options import Reading, ReadOptions
from riskagg_service.tables.splitting import split_rows

DATE_TITLES = ("date", "dates", "datum", "日付", "基準日")
_DATE_WORD = re.compile(r"date|day|month|year|time|period|as.?of", re.IGNORECASE)
SNIFFED_CELLS = 50


@dataclass(frozen=True)
class _Column:
    number: int
    name: str
    cells: Sequence[str]

    @property
    def label(self) -> str:
        return self.name or f"number {self.number}"


def read_table(content: bytes, options: ReadOptions) -> tuple[Table, Reading, list[Notice]]:
    text, encoding, notices = decode(content, options.encoding)
    if text.lstrip().startswith(("{", "[{", "[[")):
        return _read_json(text, encoding)
    rows, delimiter = split_rows(text, options.delimiter)
    layout = find_layout(rows, options.header_row)
    columns = _columns(layout)
    row_numbers = [row.number for row in layout.body]
    dated = _date_column(columns, options.date_column)
    numeric, skipped = _numeric_columns([column for column in columns if column is not dated])
    all_cells = itertools.chain.from_iterable(column.cells for column in numeric)
    mark = options.decimal or detect_decimal(all_cells, delimiter)
    values = np.array([read_numbers(item.name, item.cells, row_numbers, mark) for item in numeric])
    table, order = Table(tuple(column.name for column in numeric), values), None
    notices += layout.notices + skipped + _percent_notices(numeric)
    if dated is None:
        notices += _blank_row_notices(row_numbers) + _undated_notices(columns)
    else:
        dates, order, date_notices = read_dates(
            dated.label, dated.cells, row_numbers, options.date_order
        )
        table = Table.sorted_by_date(table.columns, values, dates, row_numbers)
        notices += date_notices
    reading = Reading(
        format="csv",
        encoding=encoding,
        delimiter=delimiter,
        decimal=mark,
        header_row=layout.header.number,
        date_column=dated.name if dated else None,
        date_order=order,
    )
    return table, reading, notices


def _read_json(text: str, encoding: str) -> tuple[Table, Reading, list[Notice]]:
    document = load_json(text.encode())
    if not isinstance(document, dict):
        raise InputError('A table in JSON has the form {"columns": [...], "rows": [[...], ...]}.')
    given = validate(TableRows, document)
    table = given.table()
    date_column = next((name for name in given.columns if name not in table.columns), None)
    return table, Reading(format="json", encoding=encoding, date_column=date_column), []


def _columns(layout: Layout) -> list[_Column]:
    columns: list[_Column] = []
    numbers: dict[str, int] = {}
    by_column = zip(layout.header.cells, *(row.cells for row in layout.body), strict=True)
    for number, (title, *cells) in enumerate(by_column, start=1):
        # A name that was wrapped in its spreadsheet cell is still one line of text.
        name = " ".join(title.split())
        if len(name) > LONGEST_NAME or any(letter < " " or letter == "\x7f" for letter in name):
            raise InputError(
                f"The name of column {number} must be visible text of at most {LONGEST_NAME} "
                f"characters. Check the header in row {layout.header.number}."
            )
        if name and numbers.setdefault(name, number) != number:
            raise InputError(
                f"Columns {numbers[name]} and {number} are both called '{name}'. Rename one."
            )
        if name or any(cells):
            columns.append(_Column(number, name, cells))
    return columns


def _date_column(columns: Sequence[_Column], chosen: str | None) -> _Column | None:
    if chosen is not None:
        for column in columns:
            if column.name == chosen:
                return column
        names = listed(column.name for column in columns)
        raise InputError(f"date_column is '{chosen[:60]}', and the columns are {names}.")
    titled = [column for column in columns if column.name.lower() in DATE_TITLES]
    return next(itertools.chain(titled, filter(_holds_dates, columns)), None)


def _holds_dates(column: _Column) -> bool:
    cells = column.cells[:SNIFFED_CELLS]
    dates = [cell for cell in cells if date_fields(cell)]
    if all(map(is_number, dates)):
        # 20240131 may be an amount, so the whole column must be such dates, in order.
        in_order = sorted(set(column.cells)) in (list(column.cells), list(column.cells)[::-1])
        return in_order and len(column.cells) > 1 and all(map(date_fields, column.cells))
    return len(dates) > len(cells) / 2


def _numeric_columns(columns: Sequence[_Column]) -> tuple[list[_Column], list[Notice]]:
    """Leave out columns with no number at all, and an unnamed first column of row labels."""
    numeric: list[_Column] = []
    skipped: list[_Column] = []
    for column in columns:
        has_numbers = any(not is_gap(cell) and is_number(cell) for cell in column.cells)
        if has_numbers and not column.name and column.number > 1:
            raise InputError(f"Column {column.number} holds numbers and has no name. Give it one.")
        (numeric if has_numbers and column.name else skipped).append(column)
    if not numeric:
        raise InputError("There is no named column of numbers. Check the file, or set delimiter.")
    if not skipped:
        return numeric, []
    labels = listed(column.label for column in skipped)
    return numeric, [
        Notice("columns_skipped", f"Skipped, for having no name or no numbers: {labels}.")
    ]


def _percent_notices(columns: Sequence[_Column]) -> list[Notice]:
    names = [column.name for column in columns if "%" in "".join(column.cells)]
    message = f"Percentages in {listed(names)} were read as fractions: 1.5% is 0.015."
    return [Notice("percent_read_as_fraction", message)] if names else []


def _undated_notices(columns: Sequence[_Column]) -> list[Notice]:
    message = "No column was read as dates, so the rows are taken to run oldest first."
    if suspects := [column.name for column in columns if _DATE_WORD.search(column.name)]:
        message += f" If {listed(suspects)} holds dates, write them as 2024-01-31."
    return [Notice("no_dates", message)]


def _blank_row_notices(row_numbers: Sequence[int]) -> list[Notice]:
    """Without dates, an empty row may have stood for a missing observation."""
    blank = row_numbers[-1] - row_numbers[0] + 1 - len(row_numbers)
    return [Notice("rows_skipped", f"Skipped {blank} empty row(s) in the table.")] if blank else []
