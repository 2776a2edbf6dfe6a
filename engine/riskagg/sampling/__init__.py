"""Simulating a portfolio's tail: plain, importance and Sobol sampling, and the passes over them."""
