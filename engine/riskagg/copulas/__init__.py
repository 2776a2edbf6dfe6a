"""Copulas. Add a family by writing its file and listing it here."""

from riskagg.copulas.clayton import ClaytonCopula
from riskagg.copulas.comonotonic import ComonotonicCopula
from riskagg.copulas.empirical import EmpiricalCopula
from riskagg.copulas.family import CopulaFamily
from riskagg.copulas.frank import FrankCopula
from riskagg.copulas.gaussian import GaussianCopula
from riskagg.copulas.gaussian_mixture import GaussianMixtureCopula
from riskagg.copulas.gumbel import GumbelCopula
from riskagg.copulas.independence import IndependenceCopula
from riskagg.copulas.joe import JoeCopula
from riskagg.copulas.nested_gumbel import NestedGumbelCopula
from riskagg.copulas.student_t import StudentTCopula

COPULA_FAMILIES: tuple[type[CopulaFamily], ...] = (
    IndependenceCopula,
    GaussianCopula,
    StudentTCopula,
    ClaytonCopula,
    GumbelCopula,
    FrankCopula,
    JoeCopula,
    NestedGumbelCopula,
    GaussianMixtureCopula,
    ComonotonicCopula,
    EmpiricalCopula,
)
