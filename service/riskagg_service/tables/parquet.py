"""Parquet files. Their columns are turned into text, and so meet the same rules as any other's."""

import io
from typing import Any

import pyarrow
import pyarrow.parquet

from riskagg.errors import InputError
from riskagg_service.limits import Limits

SIGNATURE = b"PAR1"
# pandas stores an index that has no name under this one.
UNNAMED_INDEX = "__index_level_0__"


def read_parquet(content: bytes, limits: Limits) -> list[tuple[str, list[str]]]:
    """Return each column's name and cells."""
    try:
        metadata = pyarrow.parquet.read_metadata(io.BytesIO(content))
        _check_size(metadata, limits)
        # A text that repeats is then held once.
        file = pyarrow.parquet.ParquetFile(
            io.BytesIO(content), read_dictionary=list(range(metadata.num_columns))
        )
        table = file.read(use_threads=False)
        columns = [
            (
                "" if name == UNNAMED_INDEX else name,
                [cell for piece in column.chunks for cell in _cells(piece)],
            )
            for name, column in zip(table.column_names, table.columns, strict=True)
        ]
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"The Parquet file cannot be read: {str(error)[:200]}") from None
    if not table.num_rows:
        raise InputError("The file has no rows.")
    return sorted(columns, key=lambda column: column[0] != "")


def _check_size(metadata: Any, limits: Limits) -> None:
    groups = [metadata.row_group(place) for place in range(metadata.num_row_groups)]
    pieces = [group.column(place) for group in groups for place in range(group.num_columns)]
    limits.require("max_rows", sum(group.num_rows for group in groups), "The file has {} rows")
    limits.require("max_cells", sum(piece.num_values for piece in pieces), "The file has {} cells")
    limits.require(
        "max_unpacked_bytes",
        sum(piece.total_uncompressed_size for piece in pieces),
        "The file unpacks to {} bytes",
    )


def _cells(piece: Any) -> list[str]:
    if pyarrow.types.is_dictionary(piece.type):
        texts = [*_cells(piece.dictionary), ""]
        return [texts[place] for place in piece.indices.cast("int64").fill_null(-1).to_pylist()]
    if pyarrow.types.is_nested(piece.type) or pyarrow.types.is_duration(piece.type):
        return [""] * len(piece)
    if pyarrow.types.is_timestamp(piece.type):
        piece = piece.cast("date32")
    return [cell.strip() for cell in piece.cast("large_string").fill_null("").to_pylist()]
