"""`fit`: margins first, then each candidate copula on their pseudo-observations."""

from riskagg.analyses.fit.analysis import FitAnalysis

__all__ = ["FitAnalysis"]
