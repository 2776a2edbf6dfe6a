"""Minimum CVaR beside skfolio, and larger problems alone."""

import numpy as np
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk

import riskagg
from benchmarks import problems
from benchmarks.harness import one_core, race, timed

LEVEL = 0.99


def model_of(assets):
    generator = np.random.default_rng(1)
    scales = generator.uniform(0.006, 0.016, assets)
    means = scales * generator.uniform(0, 0.06, assets)
    margins = [
        {"family": "student_t", "location": mean, "scale": scale, "df": 4.5}
        for mean, scale in zip(means.tolist(), scales.tolist(), strict=True)
    ]
    correlation = np.corrcoef(problems.market_like_sample(2000, assets).T).round(6)
    return problems.var_request(
        1, margins, problems.T_COPULA | {"correlation": correlation.tolist()}
    )["model"]


def ours(scenarios, assets, **fields):
    """The whole public call, which simulates the scenarios and as many again to value on."""
    request = {"kind": "optimize", "model": model_of(assets), "scenarios": scenarios, "seed": 1}
    return riskagg.run(request | {"level": LEVEL, "objective": "min_cvar"} | fields).result[
        "portfolios"
    ][0]["cvar"]


def theirs(returns):
    weights = MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta=LEVEL).fit(returns).weights_
    return np.sort(-returns @ weights)[round(len(returns) * LEVEL) :].mean()


def beside_skfolio(report, scenarios, assets, target):
    report.section(f"Minimum CVaR at {LEVEL}: {scenarios:,} scenarios x {assets} assets, one core")
    returns = riskagg.run(
        {"kind": "simulate", "model": model_of(assets), "scenarios": scenarios, "seed": 1}
    ).scenarios
    with one_core():
        results = race(
            {"riskagg": lambda: ours(scenarios, assets), "skfolio": lambda: theirs(returns)}, 7
        )
    for name, (seconds, cvar) in results.items():
        report.figure(name, f"{seconds:.3f} s  {cvar:.10f}")
    report.target(
        "skfolio's time over ours", results["skfolio"][0] / results["riskagg"][0], at_least=target
    )


def run(report):
    beside_skfolio(report, 10_000, 9, 10)
    beside_skfolio(report, 100_000, 29, 50)
    report.section("Larger problems, 29 assets, one core")
    cases = {
        "10^6 scenarios": (10**6, {}),
        "10^5 scenarios at 0.95": (10**5, {"level": 0.95}),
        "10^6 scenarios at 0.95": (10**6, {"level": 0.95}),
        "10^5 scenarios, a 25-point frontier": (10**5, {"objective": "frontier", "points": 25}),
        "10^6 scenarios at 0.95, a 25-point frontier": (
            10**6,
            {"level": 0.95, "objective": "frontier", "points": 25},
        ),
    }
    for name, (scenarios, fields) in cases.items():
        with one_core():
            seconds, _ = timed(
                lambda scenarios=scenarios, fields=fields: ours(scenarios, 29, **fields)
            )
        report.figure(name, f"{seconds:.2f} s")
