"""Every family's VaR beside the t copula's, and selection beside rcopula."""

import warnings

import numpy as np
import rcopula
from scipy import stats

import riskagg
from benchmarks import problems
from benchmarks.harness import one_core, race
from benchmarks.problems import CORRELATION, FACTORS

SCENARIOS = 1_000_000
ROUNDS = 5
SAMPLE = problems.market_like_sample(1500, FACTORS, df=4)
SHARED_FAMILIES = {
    "independence": "independence",
    "gaussian": "gaussian",
    "student_t": "student",
    "clayton": "clayton",
    "gumbel": "gumbel",
    "frank": "frank",
    "joe": "joe",
}
LOSS_MARGINS = [
    {"family": "lognormal", "log_mean": 0, "log_sd": 1},
    {"family": "generalized_pareto", "location": 0, "scale": 1, "shape": 0.3},
    {"family": "vasicek", "default_probability": 0.01, "correlation": 0.15},
    {
        "family": "quantiles",
        "probabilities": [0, 0.4, 0.9, 0.99, 0.999],
        "values": [0, 0, 1, 5, 15],
        "upper_tail": "pareto",
    },
]


def copulas():
    names = [f"x{index}" for index in range(FACTORS)]
    points = (stats.rankdata(SAMPLE, axis=0) / (len(SAMPLE) + 1)).tolist()
    regimes = [(0.8, CORRELATION), (0.2, np.eye(FACTORS))]
    return {
        "independence": {},
        "comonotonic": {},
        "gaussian": {"correlation": CORRELATION.tolist()},
        "clayton": {"theta": 1.0},
        "gumbel": {"theta": 1.5, "flip": names},
        "frank": {"theta": 4.0},
        "joe": {"theta": 2.0},
        "nested_gumbel": {"order": names, "thetas": np.linspace(3, 1.2, FACTORS - 1).tolist()},
        "gaussian_mixture": {
            "components": [
                {"weight": weight, "correlation": matrix.tolist()} for weight, matrix in regimes
            ]
        },
        "empirical": {"points": points},
        "empirical beta": {"points": points, "smoothing": "beta"},
    }


def fitted_margins(family):
    request = {"kind": "fit", "data": problems.as_data(SAMPLE), "margins": [{"family": family}]}
    model = riskagg.run(request | {"copulas": [{"family": "independence"}]}).result["model"]
    return [factor["margin"] for factor in model["factors"]]


def var_by_family(report):
    report.section(
        "VaR with each family: 10 factors, 1,000,000 scenarios, time over the t copula's"
    )
    requests = {
        f"copula {name}": problems.var_request(
            SCENARIOS, copula={"family": name.split()[0], **fields}
        )
        for name, fields in copulas().items()
    }
    for family in ("normal", "empirical", "kernel", "pareto_tails", "gpd_tails"):
        requests[f"margin {family}"] = problems.var_request(SCENARIOS, fitted_margins(family))
    for margin in LOSS_MARGINS:
        requests[f"margin {margin['family']}"] = problems.var_request(SCENARIOS, [margin] * FACTORS)
    baseline = problems.var_request(SCENARIOS)
    for name, request in requests.items():
        pair = {
            "t": lambda: riskagg.run(baseline),
            name: lambda request=request: riskagg.run(request),
        }
        results = race(pair, ROUNDS)
        report.target(name, results[name][0] / results["t"][0], at_most=2)


def selection(report):
    report.section("Fit and rank: 1,500 x 3, where only riskagg computes standard errors")
    sample = problems.market_like_sample(1500, 3)
    request = {"kind": "fit", "data": problems.as_data(sample)}
    shared = request | {"copulas": [{"family": family} for family in SHARED_FAMILIES]}
    contestants = {
        "riskagg, the families that both have": lambda: riskagg.run(shared),
        "riskagg, every family and flip": lambda: riskagg.run(request),
        "rcopula": lambda: rcopula.select_copula(sample, list(SHARED_FAMILIES.values()), "bic"),
    }
    with warnings.catch_warnings(action="ignore"):
        seconds = {name: best for name, (best, _) in race(contestants, 3 * ROUNDS).items()}
    for name, best in seconds.items():
        report.figure(name, f"{best:.3f} s")
    ratio = seconds["rcopula"] / seconds["riskagg, the families that both have"]
    report.target("rcopula's time over ours", ratio, at_least=10)


def run(report):
    with one_core():
        selection(report)
        var_by_family(report)
