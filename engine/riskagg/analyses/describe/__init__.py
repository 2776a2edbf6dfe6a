"""`describe`: what the data looks like, before any model."""

from riskagg.analyses.describe.analysis import DescribeAnalysis

__all__ = ["DescribeAnalysis"]
