"""Portfolios whose VaR, ES and first contributions are known without simulation."""

from dataclasses import dataclass

import numpy as np
from scipy import integrate, optimize, special, stats

from tests.support.families import CORRELATION, archimedean, mixture
from tests.support.requests import (
    elliptical,
    model,
    normal,
    position,
    student,
    var_and_es,
    var_request,
)

FIGURES = ("VaR", "ES", "VaR contribution", "ES contribution")


@dataclass(frozen=True)
class Known:
    request: dict
    figures: tuple

    def errors_in_standard_errors(self, result):
        measures = result["measures"]
        shares = [measure["positions"][0] for measure in measures]
        found = [(item["value"], item["standard_error"]) for item in measures]
        found += [(item["contribution"], item["contribution_standard_error"]) for item in shares]
        values, errors = np.array(found, dtype=float).T
        return (values - self.figures) / errors


def _known(of_model, positions, level, *figures):
    return Known(var_request(of_model, positions, measures=var_and_es(level)), figures)


def _losses(names, amounts):
    return [position(name, "loss", amount=size) for name, size in zip(names, amounts, strict=True)]


def lognormal(log_sd):
    return {"family": "lognormal", "log_mean": 0, "log_sd": log_sd}


def student_var_and_es(df, level):
    quantile = stats.t.ppf(level, df)
    return quantile, stats.t.pdf(quantile, df) * (df + quantile**2) / (df - 1) / (1 - level)


def multivariate_t(level, correlation=CORRELATION, amounts=(3, 1, 2), df=5):
    names, covariances = "abc"[: len(amounts)], np.array(correlation) @ amounts
    variance = covariances @ amounts
    totals = np.sqrt(variance) * np.array(student_var_and_es(df, level))
    of_model = model(elliptical(correlation, df), **dict.fromkeys(names, student(df)))
    share = amounts[0] * covariances[0] / variance
    return _known(of_model, _losses(names, amounts), level, *totals, *(share * totals))


def hedged(level):
    return multivariate_t(level, [[1, 0.98], [0.98, 1]], (10, -9))


def short_gamma(level, names="abc"):
    """Chi-square: the loss lies in every direction at once."""
    positions = [position(name, "delta_gamma", delta=0, gamma=-2) for name in names]
    count, threshold = len(names), stats.chi2.ppf(level, len(names))
    shortfall = count * stats.chi2.sf(threshold, count + 2) / (1 - level)
    of_model = model(**dict.fromkeys(names, normal()))
    return _known(
        of_model, positions, level, threshold, shortfall, threshold / count, shortfall / count
    )


def two_regimes(level):
    """The rare regime is the one in which the two losses go together."""
    weights, deviations = np.array([0.97, 0.03]), np.sqrt(2 + 2 * np.array([-0.3, 0.9]))
    threshold = optimize.brentq(
        lambda x: weights @ stats.norm.sf(x / deviations) - (1 - level), 0, 20
    )
    shortfall = weights @ (deviations * stats.norm.pdf(threshold / deviations)) / (1 - level)
    of_model = model(mixture((0.97, -0.3), (0.03, 0.9)), a=normal(), b=normal())
    return _known(
        of_model, _losses("ab", (1, 1)), level, threshold, shortfall, threshold / 2, shortfall / 2
    )


def two_lognormals(level, copula, conditional_cdf, log_sd=1.0):
    """Quadrature of an exchangeable copula's conditional cdf, over the smaller loss."""
    margin = stats.lognorm(log_sd)

    def beyond(total):
        def chance(score):
            smaller, u = np.exp(log_sd * score), special.ndtr(score)
            return stats.norm.pdf(score) * (
                1 - conditional_cdf((1 - 1e-16) * margin.cdf(total - smaller), u)
            )

        middle = np.log(total / 2) / log_sd
        u = special.ndtr(middle)
        both = integrate.fixed_quad(
            lambda s: stats.norm.pdf(s) * (1 - conditional_cdf(u, special.ndtr(s))),
            middle,
            8,
            n=200,
        )[0]
        return 2 * integrate.fixed_quad(chance, -8, middle, n=200)[0] + both

    threshold = optimize.brentq(lambda total: beyond(total) - (1 - level), 1, np.exp(7 * log_sd))
    excess = integrate.quad(
        lambda log: beyond(np.exp(log)) * np.exp(log), np.log(threshold), 7 * log_sd, epsabs=1e-9
    )[0]
    shortfall = threshold + excess / (1 - level)
    of_model = model(copula, a=lognormal(log_sd), b=lognormal(log_sd))
    return _known(
        of_model, _losses("ab", (1, 1)), level, threshold, shortfall, threshold / 2, shortfall / 2
    )


def independent_lognormals(level):
    """One large loss or the other: two directions."""
    return two_lognormals(level, {"family": "independence"}, lambda v, u: v)


def clayton(level, theta=2.0):
    def conditional_cdf(v, u):
        return (1 + u**theta * (v**-theta - 1)) ** (-1 - 1 / theta)

    return two_lognormals(level, archimedean("clayton", theta), conditional_cdf, 0.5)


def gumbel(level, theta=1.5):
    def conditional_cdf(v, u):
        first, second = -np.log(u), -np.log(v)
        joint = (first**theta + second**theta) ** (1 / theta)
        return np.exp(first - joint) * (first / joint) ** (theta - 1)

    return two_lognormals(level, archimedean("gumbel", theta), conditional_cdf, 0.5)


def comonotonic(level):
    totals = np.array(student_var_and_es(5, level))
    of_model = model({"family": "comonotonic"}, a=student(5), b=student(5))
    return _known(of_model, _losses("ab", (1, 2)), level, *(3 * totals), *totals)
