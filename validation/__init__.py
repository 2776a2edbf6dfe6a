"""Simulation studies whose figures stand in docs/validation.md and docs/error-rates.md."""

# Importing it pins the numerical libraries to one thread, so that processes can share the cores.
import benchmarks  # noqa: F401
