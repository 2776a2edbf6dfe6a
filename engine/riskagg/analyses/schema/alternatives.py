"""Copulas from elsewhere, such as another period or market, to go with a model's margins."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator, Field

from riskagg.analyses.schema.common import MOST_FACTORS, Identifier, Name, Schema
from riskagg.analyses.schema.model import CopulaSpec
from riskagg.errors import InputError, require_unique
from riskagg.model import factor_index
from riskagg.phrases import listed

MOST_ALTERNATIVES = 20


def _check_not_reserved(name: str) -> str:
    if name in ("model", "data", "simple sum"):
        raise ValueError(f"'{name}' labels other figures in the result. Choose another name")
    return name


class FactorMatch(Schema):
    factor: Name
    """One of the model's factors."""
    source: Name
    """The factor of the other model, or of its data, whose place in the copula it takes."""


class AlternativeCopula(Schema):
    """Another copula for the model's margins. Give `copula` or `model_id`."""

    name: Annotated[Name, AfterValidator(_check_not_reserved)]
    copula: CopulaSpec | None = None
    """In the order of the model's factors."""
    model_id: Identifier | None = None
    """A stored model, whose copula and covariance are taken."""
    factor_map: Annotated[list[FactorMatch], Field(max_length=MOST_FACTORS)] | None = None
    """Factors that are not listed here are matched by name."""

    def matched(
        self, names: Sequence[str], sources: Sequence[str], needed: Sequence[str]
    ) -> dict[str, int]:
        """Return the place among `sources` of each of the model's `names` that has one."""
        entries = self.factor_map or []
        require_unique((item.factor for item in entries), "factor", "/factor_map/{}/factor")
        require_unique((item.source for item in entries), "source", "/factor_map/{}/source")
        places = {}
        for index, item in enumerate(entries):
            factor_index(names, item.factor, f"/factor_map/{index}/factor")
            places[item.factor] = factor_index(sources, item.source, f"/factor_map/{index}/source")
        taken = {item.source for item in entries}
        places = {name: place for place, name in enumerate(sources) if name not in taken} | places
        if missing := [name for name in needed if name not in places]:
            raise InputError(
                f"That model has no factor {listed(missing)}. It has {listed(sources)}: match "
                f"them in factor_map.",
                "/model_id" if self.model_id else "/factor_map",
            )
        return {name: places[name] for name in names if name in places}
