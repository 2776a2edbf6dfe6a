"""The models and samples that the benchmarks share. All are simulated."""

import numpy as np

FACTORS = 10
COPULA_DF = 5.0
MARGIN_DFS = np.linspace(3.1, 7.6, FACTORS)
CORRELATION = 0.3 + 0.7 * 0.5 ** np.abs(np.subtract.outer(range(FACTORS), range(FACTORS)))
np.fill_diagonal(CORRELATION, 1.0)
LEVEL = 0.99

T_COPULA = {"family": "student_t", "correlation": CORRELATION.tolist(), "df": COPULA_DF}
T_MARGINS = [
    {"family": "student_t", "location": 0, "scale": 1, "df": df} for df in MARGIN_DFS.tolist()
]
SKEW_T_MARGINS = [
    margin | {"family": "skew_t", "shape": shape}
    for margin, shape in zip(T_MARGINS, np.linspace(-1, 0.8, FACTORS).tolist(), strict=True)
]


def var_request(scenarios, margins=T_MARGINS, copula=T_COPULA):
    names = [f"x{index}" for index in range(len(margins))]
    factors = [
        {"name": name, "margin": margin} for name, margin in zip(names, margins, strict=True)
    ]
    return {
        "kind": "var",
        "model": {"factors": factors, "copula": copula},
        "positions": [
            {"name": name, "factor": name, "kind": "linear", "exposure": 1} for name in names
        ],
        "measures": [{"kind": "var", "level": LEVEL}, {"kind": "es", "level": LEVEL}],
        "scenarios": scenarios,
        "sampling": "plain",
        "seed": 1,
    }


def market_like_sample(observations, factors, df=7.0):
    """Return multivariate t returns with two common drivers, one row per observation."""
    generator = np.random.default_rng(2006)
    loadings = np.array(
        [generator.uniform(0.5, 0.8, factors), generator.uniform(-0.4, 0.4, factors)]
    )
    own = np.sqrt(1 - np.square(loadings).sum(axis=0))
    normals = generator.standard_normal((observations, 2)) @ loadings
    normals += own * generator.standard_normal((observations, factors))
    return normals / np.sqrt(generator.chisquare(df, (observations, 1)) / df)


def as_data(sample):
    return {"columns": [f"x{index}" for index in range(sample.shape[1])], "rows": sample.tolist()}
