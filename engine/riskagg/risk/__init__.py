"""Portfolios and their risk measures."""
