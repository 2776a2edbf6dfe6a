"""Benchmarks. Importing this package pins every numerical library to one thread."""

import os

for _variable in (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "RAYON_NUM_THREADS",
    "OPENTURNS_NUM_THREADS",
):
    os.environ[_variable] = "1"
