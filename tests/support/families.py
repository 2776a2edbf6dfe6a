"""Examples of every family, ordinary and extreme. The first of each family is ordinary."""

import numpy as np

from riskagg.analyses.schema.model import ModelSpec
from tests.support.requests import INDEPENDENCE, elliptical, empirical, model, normal, student

SAMPLE = np.random.default_rng(5).standard_t(4, 400).round(2).tolist()
CORRELATION = [[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]]


def skew(shape, df, location=0.0, scale=1.0):
    return student(df, location, scale) | {"family": "skew_t", "shape": shape}


MARGINS = [
    normal(0.5, 2),
    normal(1e6, 1e-2),
    student(4.3, -1, 0.01),
    student(0.5),
    student(1e6),
    skew(-1.2, 3.6, 0.003, 0.012),
    skew(0, 0.7),
    skew(40, 1e6),
    skew(-1000, 2),
    empirical(SAMPLE),
    empirical([3.0]),
]

# Each entry is a dimension and a copula.
COPULAS = [
    (3, INDEPENDENCE),
    (3, elliptical(CORRELATION)),
    (2, elliptical(-0.999)),
    (3, elliptical(CORRELATION, 4.5)),
    (2, elliptical(0.9, 0.6)),
    (2, elliptical(0.2, 1e6)),
    (3, elliptical(CORRELATION, 3) | {"flip": ["b"]}),
]


def label(example):
    spec = example[1] if isinstance(example, tuple) else example
    return "-".join(str(value) for value in spec.values() if not isinstance(value, list))


def first_of_each_family(examples):
    firsts = {}
    for example in examples:
        spec = example[1] if isinstance(example, tuple) else example
        firsts.setdefault(spec["family"], example)
    return list(firsts.values())


def copula_model(dimension, copula):
    return model(copula, **dict.fromkeys("abcdefghij"[:dimension], normal()))


def build_margin(spec):
    return ModelSpec.model_validate(model(a=spec)).build()[0].margins[0]


def build_copula(dimension, spec):
    return ModelSpec.model_validate(copula_model(dimension, spec)).build()[0].copula
