"""`stress`: how likely is a scenario?"""

from riskagg.analyses.stress.analysis import StressAnalysis

__all__ = ["StressAnalysis"]
