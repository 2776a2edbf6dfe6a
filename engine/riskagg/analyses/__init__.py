"""Job kinds. Add one by writing its module and listing it here."""

from typing import Any

from riskagg.analyses.base import Analysis
from riskagg.analyses.bounds import BoundsAnalysis
from riskagg.analyses.decompose import DecomposeAnalysis
from riskagg.analyses.describe import DescribeAnalysis
from riskagg.analyses.fit import FitAnalysis
from riskagg.analyses.gof import GofAnalysis
from riskagg.analyses.optimize import OptimizeAnalysis
from riskagg.analyses.reverse_stress import ReverseStressAnalysis
from riskagg.analyses.simulate import SimulateAnalysis
from riskagg.analyses.stress import StressAnalysis
from riskagg.analyses.var import VarAnalysis

_LISTED: tuple[type[Analysis[Any]], ...] = (
    DescribeAnalysis,
    FitAnalysis,
    GofAnalysis,
    StressAnalysis,
    ReverseStressAnalysis,
    VarAnalysis,
    BoundsAnalysis,
    DecomposeAnalysis,
    OptimizeAnalysis,
    SimulateAnalysis,
)

ANALYSES = {analysis.kind: analysis for analysis in _LISTED}
