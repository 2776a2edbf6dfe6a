"""Marginal distributions. Add a family by writing its file and listing it here."""

from riskagg.margins.base import Margin
from riskagg.margins.empirical import EmpiricalMargin
from riskagg.margins.generalized_pareto import GeneralizedParetoMargin
from riskagg.margins.gpd_tails import GpdTailsMargin
from riskagg.margins.kernel import KernelMargin
from riskagg.margins.lognormal import LognormalMargin
from riskagg.margins.normal import NormalMargin
from riskagg.margins.pareto_tails import ParetoTailsMargin
from riskagg.margins.quantiles import QuantilesMargin
from riskagg.margins.skew_t import SkewTMargin
from riskagg.margins.student_t import StudentTMargin
from riskagg.margins.vasicek import VasicekMargin

MARGIN_FAMILIES: tuple[type[Margin], ...] = (
    NormalMargin,
    StudentTMargin,
    SkewTMargin,
    EmpiricalMargin,
    KernelMargin,
    ParetoTailsMargin,
    GpdTailsMargin,
    LognormalMargin,
    GeneralizedParetoMargin,
    VasicekMargin,
    QuantilesMargin,
)
