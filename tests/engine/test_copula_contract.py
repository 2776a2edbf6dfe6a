"""What holds for every copula in the registry."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import riskagg
from riskagg.analyses.schema.model import copula_spec
from riskagg.copulas import COPULA_FAMILIES
from tests.support.families import COPULAS, build_copula, copula_model, first_of_each_family, label
from tests.support.requests import fit_request, simulate

every_copula = pytest.mark.parametrize("example", COPULAS, ids=label)
each_family = pytest.mark.parametrize("example", first_of_each_family(COPULAS), ids=label)


def test_every_family_has_examples():
    assert {spec["family"] for _, spec in COPULAS} == {family.family for family in COPULA_FAMILIES}


@every_copula
def test_margins_are_uniform(example):
    uniforms = special.expit(build_copula(*example).sample(np.random.default_rng(1), 20_000))
    assert min(stats.kstest(row, "uniform").pvalue for row in uniforms) > 1e-3


@every_copula
def test_density_is_finite_within_1e_12_of_the_edges(example):
    corners = np.array(list(itertools.product([-27.7, 0.3, 27.7], repeat=example[0]))).T
    assert np.isfinite(build_copula(*example).log_density(corners)).all()


@each_family
def test_json_round_trips(example):
    copula = build_copula(*example)
    again = build_copula(example[0], copula_spec(copula, None).model_dump(mode="json"))
    draws = [item.sample(np.random.default_rng(1), 10) for item in (copula, again)]
    np.testing.assert_array_equal(*draws)


@pytest.mark.parametrize("margins", ["empirical", "normal"])
@pytest.mark.parametrize(
    "example",
    [item for item in first_of_each_family(COPULAS) if build_copula(*item).parameter_values().size],
    ids=label,
)
def test_fit_recovers_the_parameters_with_intervals_that_cover(example, margins):
    truth = build_copula(*example).parameter_values()
    samples = simulate(copula_model(*example), 80 * 800).reshape(80, 800, -1)
    choices = {"copulas": [{"family": example[1]["family"]}], "margins": [{"family": margins}]}
    deviations = []
    for sample in samples:
        (candidate,) = riskagg.run(fit_request(sample, **choices)).result["candidates"]
        assert candidate["converged"]
        pairs = zip(candidate["parameters"], truth, strict=True)
        deviations += [(item["value"] - value) / item["standard_error"] for item, value in pairs]
    assert np.mean(np.abs(deviations) < 1.96) >= 0.88
    assert 0.8 < np.std(deviations) < 1.25
