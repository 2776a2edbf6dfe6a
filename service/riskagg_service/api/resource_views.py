"""Datasets and models as the API shows them."""

from datetime import date

from riskagg.analyses.schema.common import JobWarning, Schema
from riskagg.analyses.schema.model import ModelSpec
from riskagg_service.tables.options import Reading


class Dataset(Schema):
    """An uploaded table."""

    id: str
    """A hash of the table's content, however its file was written."""
    columns: list[str]
    """The columns of numbers. The column of dates is not among them."""
    row_count: int
    gap_counts: list[int]
    """For each column, the number of rows with no value."""
    first_date: date | None
    last_date: date | None
    reading: Reading
    warnings: list[JobWarning]


class DatasetPage(Schema):
    """Datasets, newest first."""

    items: list[Dataset]
    next_cursor: str | None


class ModelSummary(Schema):
    id: str
    """A hash of the model's content."""
    factors: list[str]
    copula_family: str


class CreatedModel(ModelSummary):
    warnings: list[JobWarning]


class StoredModel(ModelSummary):
    model: ModelSpec


class ModelPage(Schema):
    """Models, newest first."""

    items: list[ModelSummary]
    next_cursor: str | None
