"""How often 1.96 standard errors cover the true figure, under each sampling method."""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import riskagg
from tests.support import exact_risks

LEVEL, SCENARIOS, SEEDS = 0.999, 200_000, 400
ALL = ("plain", "sobol", "importance")
PORTFOLIOS = {
    "multivariate_t": ALL,
    "hedged": ALL[1:],
    "short_gamma": ALL[1:],
    "two_regimes": ALL[1:],
    "independent_lognormals": ALL,
    "comonotonic": ALL[1:],
    "clayton": ALL[:2],
    "gumbel": ALL[:2],
}


def row(name, sampling):
    known = getattr(exact_risks, name)(LEVEL)
    request = known.request | {"scenarios": SCENARIOS, "sampling": sampling}
    results = [riskagg.run(request | {"seed": seed}).result for seed in range(SEEDS)]
    errors = np.array([known.errors_in_standard_errors(result) for result in results])
    values = [[measure["value"] for measure in result["measures"]] for result in results]
    spreads = np.sqrt(np.mean(np.square(np.array(values) / known.figures[:2] - 1), axis=0))
    cells = [f"{share:.1%}" for share in np.mean(np.abs(errors) <= 1.96, axis=0)]
    return (
        f"| {name} | {sampling} | " + " | ".join(cells + [f"{item:.2%}" for item in spreads]) + " |"
    )


def main():
    cases = [(name, sampling) for name, methods in PORTFOLIOS.items() for sampling in methods]
    cases = [case for case in cases if set(sys.argv[1:]) <= set(case)]
    print(
        "| Portfolio | Sampling | "
        + " | ".join(exact_risks.FIGURES)
        + " | VaR's error | ES's error |"
    )
    print("|---" * 8 + "|")
    with ProcessPoolExecutor() as pool:
        for line in pool.map(row, *zip(*cases, strict=True)):
            print(line, flush=True)


if __name__ == "__main__":
    main()
