"""The families that a caller asks to have fitted, with each family's options."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from riskagg.analyses.schema.common import Name, Schema
from riskagg.analyses.schema.families import FieldReader, family_schema, tagged_union
from riskagg.analyses.schema.model import COPULAS, MARGINS, Flippable
from riskagg.copulas.base import CopulaFamily
from riskagg.errors import InputError, located
from riskagg.margins.base import Margin
from riskagg.margins.empirical import EmpiricalMargin
from riskagg.model import factor_index


class MarginChoiceFields(Schema):
    family: str
    factor: Name | None = None
    """The factor that this entry is for. The entry without one is for all the others."""


if TYPE_CHECKING:
    MarginChoice = MarginChoiceFields
    CopulaChoice = Flippable
else:
    MarginChoice = tagged_union(
        "MarginChoice",
        [
            family_schema(item, item.options_type, "Choice", MarginChoiceFields)
            for item in MARGINS.values()
        ],
        "family",
    )
    CopulaChoice = tagged_union(
        "CopulaChoice",
        [family_schema(item, item.options_type, "Choice", Flippable) for item in COPULAS.values()],
        "family",
    )


@dataclass(frozen=True)
class ChosenMargin:
    family: type[Margin]
    options: Any


@dataclass(frozen=True)
class ChosenCopula:
    family: type[CopulaFamily]
    options: Any
    flipped: frozenset[int] = frozenset()

    def flipped_names(self, names: Sequence[str]) -> list[str]:
        return [names[factor] for factor in sorted(self.flipped)]


def choose_margins(choices: Sequence[MarginChoice], names: Sequence[str]) -> list[ChosenMargin]:
    """Return one choice per factor."""
    chosen: dict[str | None, ChosenMargin] = {}
    for index, choice in enumerate(choices):
        with located(f"/margins/{index}"):
            if choice.factor is not None:
                factor_index(names, choice.factor, "/factor")
            if choice.factor in chosen:
                subject = f"for '{choice.factor}'" if choice.factor else "without a factor"
                raise InputError(f"margins has two entries {subject}. Keep one.")
            family = MARGINS[choice.family]
            chosen[choice.factor] = ChosenMargin(family, _options(family, choice, names))
    default = chosen.get(None, ChosenMargin(EmpiricalMargin, EmpiricalMargin.options_type()))
    return [chosen.get(name, default) for name in names]


def choose_copulas(choices: Sequence[CopulaChoice], names: Sequence[str]) -> list[ChosenCopula]:
    chosen = []
    for index, choice in enumerate(choices):
        with located(f"/copulas/{index}"):
            family = COPULAS[choice.family]
            options = _options(family, choice, names)
            chosen.append(ChosenCopula(family, options, choice.flipped_factors(names)))
    return chosen


def default_copulas(dimension: int) -> list[ChosenCopula]:
    """With one factor all copulas are the same, so only the simplest is listed."""
    families = COPULAS.values() if dimension > 1 else [COPULAS["independence"]]
    return [ChosenCopula(family, family.options_type()) for family in families]


def _options(family: type[Margin | CopulaFamily], choice: Schema, names: Sequence[str]) -> Any:
    return family.options_type(**FieldReader(names).arguments(family.options_type, choice))
