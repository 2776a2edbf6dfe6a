"""The cost of one bootstrap replicate with a full refit, beside rcopula."""

import warnings

import rcopula

import riskagg
from benchmarks import problems
from benchmarks.harness import one_core, race

OUR_REPLICATES = 200
# rcopula's fit to the data is timed apart, and taken off.
PEER_REPLICATES = (1, 7)
ROUNDS = 3
RADIAL = ["ks_max", "ks_mean", "ad_max", "ad_mean"]
SAMPLE = problems.market_like_sample(1499, 3)


def ours(family, tests):
    """The whole job is timed, the fit to the data included."""
    request = {"kind": "gof", "data": problems.as_data(SAMPLE), "copulas": [{"family": family}]}
    return lambda: riskagg.run(request | {"tests": tests, "replicates": OUR_REPLICATES, "seed": 1})


def peer(copula, statistic, replicates):
    return lambda: rcopula.gof_test(
        copula, SAMPLE, method=statistic, simulation="pb", n_rep=replicates, random_state=1
    )


def compare(report, label, own, copula, statistic, target):
    contestants = {"riskagg": own} | {
        count: peer(copula, statistic, count) for count in PEER_REPLICATES
    }
    with warnings.catch_warnings(action="ignore"):
        seconds = {name: best for name, (best, _) in race(contestants, ROUNDS).items()}
    few, many = PEER_REPLICATES
    theirs, mine = (
        (seconds[many] - seconds[few]) / (many - few),
        seconds["riskagg"] / OUR_REPLICATES,
    )
    report.figure(f"{label}: riskagg, rcopula", f"{1000 * mine:.1f} ms, {1000 * theirs:.0f} ms")
    report.target(f"{label}: rcopula's time over ours", theirs / mine, at_least=target)


def run(report):
    report.section("One bootstrap replicate: 1,499 x 3, one core")
    # AnChisq is rcopula's quickest test of a t copula. Its Sn takes far longer.
    student = rcopula.StudentCopula(dim=3, dispstr="un")
    with one_core():
        compare(report, "t copula", ours("student_t", RADIAL), student, "AnChisq", 50)
        compare(
            report,
            "Clayton, Sn",
            ours("clayton", ["cramer_von_mises"]),
            rcopula.ClaytonCopula(dim=3),
            "Sn",
            20,
        )
