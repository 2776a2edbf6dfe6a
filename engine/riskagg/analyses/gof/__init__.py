"""`gof`: which copulas does the data reject?"""

from riskagg.analyses.gof.analysis import GofAnalysis

__all__ = ["GofAnalysis"]
