"""`var`: value at risk and expected shortfall of a portfolio under a model."""

from riskagg.analyses.var.analysis import VarAnalysis

__all__ = ["VarAnalysis"]
