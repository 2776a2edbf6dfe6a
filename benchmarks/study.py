"""The whole study of Kole, Koedijk and Verbeek (2006), on data simulated from their t copula."""

import riskagg
from benchmarks import problems
from benchmarks.gof import RADIAL
from benchmarks.harness import timed
from benchmarks.service import complete, service
from validation.gof import true_copula

REPLICATES = 10_000
NAMES = ["stocks", "bonds", "real_estate"]


def run(report):
    report.section("Kole's study: three copulas, Pareto tails, 10,000 replicates each, two workers")
    factors = [{"name": name, "margin": problems.T_MARGINS[3]} for name in NAMES]
    model = {"factors": factors, "copula": true_copula("student_t")}
    rows = riskagg.run({"kind": "simulate", "model": model, "scenarios": 1499, "seed": 1}).scenarios
    request = {
        "kind": "gof",
        "data": {"columns": NAMES, "rows": rows.tolist()},
        "margins": [{"family": "pareto_tails"}],
        "copulas": [
            {"family": "gaussian"},
            {"family": "student_t"},
            {"family": "nested_gumbel", "flip": NAMES},
        ],
        "tests": RADIAL,
        "replicates": REPLICATES,
        "seed": 1,
    }
    with service(workers=2) as client:
        seconds, result = timed(lambda: complete(client, request))
    report.figure("time", f"{seconds:.0f} s")
    for candidate in result["candidates"]:
        report.figure(
            f"{candidate['family']}, {candidate['failed_replicates']} failed", candidate["summary"]
        )
