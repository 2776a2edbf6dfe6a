"""Samples that cannot be fitted, and samples that deserve a warning."""

from collections.abc import Sequence

import numpy as np

from riskagg.errors import InputError, Notice
from riskagg.numerics.arrays import Array
from riskagg.numerics.ranks import average_ranks, is_mostly_tied
from riskagg.numerics.standard import LIKELIHOOD_REACH
from riskagg.phrases import counted, listed

FEWEST_OBSERVATIONS = 10
# Below this many, standard errors and information criteria are rough guides.
COMFORTABLE_OBSERVATIONS = 100
# Ties are heavy when one value takes this share of a factor, or most values repeat another.
HEAVY_TIE_SHARE = 0.05
FEWEST_HEAVY_TIES = 5


def check_observations(names: Sequence[str], values: Array) -> list[Notice]:
    """Refuse a sample that no copula can be fitted to. `values` has one row per factor."""
    count = values.shape[1]
    needed = max(FEWEST_OBSERVATIONS, len(names) + 2)
    if count < needed:
        raise InputError(
            f"There are {count} observations, and a fit of {counted(len(names), 'factor')} needs "
            f"at least {needed}."
        )
    refuse_constant_columns(names, values)
    _refuse_perfect_dependence(names, values)
    return _size_notices(count) + _tie_notices(names, values)


def refuse_constant_columns(names: Sequence[str], values: Array) -> None:
    constant = [name for name, row in zip(names, values, strict=True) if row.min() == row.max()]
    if constant:
        raise InputError(
            f"A constant column has no distribution: {listed(constant)}. Leave it out by "
            f"listing the others in series."
        )


def reach_notices(name: str, log_odds: Array) -> list[Notice]:
    remote = int((np.abs(log_odds) > LIKELIHOOD_REACH).sum())
    if not remote:
        return []
    message = (
        f"Its margin gives {counted(remote, 'observation')} of '{name}' a tail probability below "
        f"{np.exp(-LIKELIHOOD_REACH):.0e}. The copula's likelihood takes that limit instead. The "
        f"margin's tails are too light for the data."
    )
    return [Notice("observation_beyond_margin", message)]


def _refuse_perfect_dependence(names: Sequence[str], values: Array) -> None:
    seen: dict[bytes, tuple[str, str]] = {}
    for name, row in zip(names, values, strict=True):
        ranks = average_ranks(row)
        if ranks.tobytes() in seen:
            other, relation = seen[ranks.tobytes()]
            raise InputError(
                f"The columns '{other}' and '{name}' are {relation} in rank, so no copula with a "
                f"density fits them. Leave one out by listing the others in series."
            )
        seen[ranks.tobytes()] = name, "identical"
        seen[(row.size + 1 - ranks).tobytes()] = name, "mirror images"


def _size_notices(count: int) -> list[Notice]:
    if count >= COMFORTABLE_OBSERVATIONS:
        return []
    message = (
        f"There are only {count} observations. Standard errors and information criteria rest on "
        f"large-sample theory, and tails are barely observed."
    )
    return [Notice("few_observations", message)]


def _tie_notices(names: Sequence[str], values: Array) -> list[Notice]:
    notices = []
    for name, row in zip(names, values, strict=True):
        distinct, counts = np.unique(row, return_counts=True)
        one_dominates = counts.max() >= max(FEWEST_HEAVY_TIES, HEAVY_TIE_SHARE * row.size)
        if one_dominates or is_mostly_tied(distinct.size, row.size):
            message = (
                f"'{name}' has {distinct.size} distinct values in {row.size} observations, and "
                f"{counts.max()} of them equal {distinct[counts.argmax()]:zg}. Ties share one "
                f"pseudo-observation, which may bias the copula."
            )
            notices.append(Notice("heavy_ties", message))
    return notices
