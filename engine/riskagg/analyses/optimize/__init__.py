"""`optimize`: mean-CVaR portfolios on a model's scenarios or on history."""

from riskagg.analyses.optimize.analysis import OptimizeAnalysis

__all__ = ["OptimizeAnalysis"]
