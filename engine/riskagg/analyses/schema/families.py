"""Pydantic models derived from the families' declared fields, and the way there and back."""

import dataclasses
import inspect
import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, reduce
from typing import Annotated, Any, Literal, TypeVar, get_args, get_type_hints

import numpy as np
from pydantic import ConfigDict, Field, create_model
from typing_extensions import TypeAliasType

from riskagg.analyses.schema.common import Flag, Number, Schema
from riskagg.errors import Notice, located
from riskagg.fields import Declared, Form
from riskagg.numerics.correlation import read_correlation

SchemaType = TypeVar("SchemaType", bound=Schema)

REPAIR_FIELD = "repair_correlation"
REPAIR_DESCRIPTION = (
    "Replace a matrix that is not positive definite by the nearest one that is, with a warning. "
    "Without this, such a matrix is refused."
)


@dataclass(frozen=True)
class DeclaredField:
    name: str
    python_type: Any
    declared: Declared
    default: Any


@cache
def declared_fields(family: type) -> tuple[DeclaredField, ...]:
    hints = get_type_hints(family, include_extras=True)
    found = []
    for item in dataclasses.fields(family):
        arguments = get_args(hints[item.name])
        if arguments and isinstance(arguments[-1], Declared):
            default = ... if item.default is dataclasses.MISSING else item.default
            found.append(DeclaredField(item.name, arguments[0], arguments[-1], default))
    return tuple(found)


def family_schema(
    family: Any, fields_from: type, suffix: str, base: type[SchemaType]
) -> type[SchemaType]:
    """Return a model with the family's tag and the declared fields of `fields_from`."""
    definitions: dict[str, Any] = {"family": (Literal[family.family], ...)}
    for item in declared_fields(fields_from):
        details = Field(item.default, description=item.declared.description)
        definitions[item.name] = (_wire_type(item), details)
        if item.declared.form is Form.CORRELATION:
            definitions[REPAIR_FIELD] = (Flag | None, Field(None, description=REPAIR_DESCRIPTION))
    name = family.__name__ + suffix
    return derived_schema(name, base, inspect.getdoc(family), definitions)


def derived_schema(
    name: str, base: type[SchemaType], description: str | None, fields: Mapping[str, Any]
) -> type[SchemaType]:
    # A derived class has no source, and pydantic's search of it for docstrings is slow to fail.
    config = ConfigDict(use_attribute_docstrings=False)
    return create_model(name, __base__=base, __doc__=description, __config__=config, **fields)


def tagged_union(name: str, members: Iterable[type[Schema]], tag: str) -> Any:
    """Return a union with a name of its own in OpenAPI, told apart by the field `tag`."""
    union = Annotated[reduce(operator.or_, members), Field(discriminator=tag)]  # type: ignore[valid-type]
    return TypeAliasType(name, union)


@dataclass
class FieldReader:
    """Turns a request's fields into a family's constructor arguments, and keeps the warnings."""

    names: Sequence[str] = ()
    repair: bool = False
    notices: list[Notice] = field(default_factory=list)

    def arguments(self, family: type, spec: Schema) -> dict[str, Any]:
        arguments = {}
        for item in declared_fields(family):
            with located(f"/{item.name}"):
                arguments[item.name] = self._read(item, getattr(spec, item.name))
        return arguments

    def _read(self, item: DeclaredField, value: Any) -> Any:
        if item.declared.form is Form.VECTOR:
            return np.array(value, dtype=float)
        if item.declared.form is Form.CORRELATION:
            matrix, notices = read_correlation(value, self.names, self.repair)
            self.notices += notices
            return matrix
        return value


def written_fields(instance: Any) -> Iterator[tuple[str, Any]]:
    """Yield a margin's or copula's declared fields as JSON values."""
    for item in declared_fields(instance.__class__):
        value = getattr(instance, item.name)
        yield item.name, value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _wire_type(item: DeclaredField) -> Any:
    declared = item.declared
    limits = Field(gt=declared.above, ge=declared.at_least, lt=declared.below, le=declared.at_most)
    number = Annotated[Number, limits]
    # Stopping at the first bad element keeps a refusal short, however long the list.
    vector = Annotated[list[number], Field(min_length=1, fail_fast=True)]
    if declared.form is Form.VECTOR:
        return vector
    if declared.form is Form.CORRELATION:
        return Annotated[list[vector], Field(min_length=1, fail_fast=True)]
    return number if item.python_type is float else item.python_type
