"""Workbooks and Parquet files, written by other libraries than those that read them."""

import io

import pyarrow
import pyarrow.parquet
import xlsxwriter


def workbook(rows, **other_sheets):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(
        buffer, {"in_memory": True, "default_date_format": "dd/mm/yyyy"}
    ) as book:
        for name, cells in {"Prices": rows, **other_sheets}.items():
            sheet = book.add_worksheet(name)
            for place, row in enumerate(cells):
                sheet.write_row(place, 0, row)
    return buffer.getvalue()


def parquet(rows, *types):
    names, *cells = rows
    columns = [pyarrow.array(column) for column in zip(*cells, strict=True)]
    columns[: len(types)] = [
        column.cast(kind) for column, kind in zip(columns, types, strict=False)
    ]
    buffer = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(columns, names=names), buffer)
    return buffer.getvalue()
