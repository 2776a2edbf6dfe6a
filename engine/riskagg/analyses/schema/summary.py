"""A result laid out as tables, for whatever shows it to people."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

SummaryCell = str | float | None


class Style(Enum):
    TEXT = auto()
    COUNT = auto()
    VALUE = auto()
    ERROR = auto()
    SHARE = auto()


@dataclass(frozen=True)
class Column:
    title: str
    style: Style = Style.TEXT


@dataclass(frozen=True)
class SummaryTable:
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[SummaryCell]]


def columns_of(style: Style, *titles: str) -> list[Column]:
    return [Column(title, style) for title in titles]
