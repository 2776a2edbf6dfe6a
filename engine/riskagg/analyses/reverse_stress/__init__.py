"""`reverse-stress`: which moves would cause a given loss?"""

from riskagg.analyses.reverse_stress.analysis import ReverseStressAnalysis

__all__ = ["ReverseStressAnalysis"]
