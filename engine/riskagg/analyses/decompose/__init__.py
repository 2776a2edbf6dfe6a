"""`decompose`: the gap to a multivariate normal VaR, split between the margins and the copula."""

from riskagg.analyses.decompose.analysis import DecomposeAnalysis

__all__ = ["DecomposeAnalysis"]
