"""Copulas. Add a family by writing its file and listing it here."""

from riskagg.copulas.base import CopulaFamily
from riskagg.copulas.gaussian import GaussianCopula
from riskagg.copulas.independence import IndependenceCopula
from riskagg.copulas.student_t import StudentTCopula

COPULA_FAMILIES: tuple[type[CopulaFamily], ...] = (
    IndependenceCopula,
    GaussianCopula,
    StudentTCopula,
)
