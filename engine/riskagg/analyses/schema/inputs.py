"""The stored datasets and models that a request names."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

from riskagg.analyses.schema.common import Schema
from riskagg.analyses.schema.model import ModelSpec
from riskagg.data.table import Table
from riskagg.errors import InputError

ResourceKind = Literal["dataset", "model"]

_REFERRING_FIELDS: dict[str, ResourceKind] = {"dataset": "dataset", "model_id": "model"}


@dataclass(frozen=True)
class Reference:
    kind: ResourceKind
    id: str
    pointer: str

    def not_found(self) -> InputError:
        return InputError(f"There is no {self.kind} '{self.id}'.", self.pointer)


@dataclass(frozen=True, eq=False)
class Inputs:
    datasets: Mapping[str, Table] = field(default_factory=dict)
    models: Mapping[str, ModelSpec] = field(default_factory=dict)


def references(node: Schema, pointer: str = "") -> Iterator[Reference]:
    """Yield every `dataset` and `model_id` in a request, however deep."""
    for name, value in node:
        if name in _REFERRING_FIELDS and value is not None:
            yield Reference(_REFERRING_FIELDS[name], value, f"{pointer}/{name}")
        elif isinstance(value, Schema):
            yield from references(value, f"{pointer}/{name}")
        elif isinstance(value, list) and value and isinstance(value[0], Schema):
            for index, item in enumerate(value):
                yield from references(item, f"{pointer}/{name}/{index}")
