"""What a candidate reports beyond its parameters."""

from collections.abc import Sequence
from itertools import combinations

from riskagg.analyses.fit.quality import quality_fields
from riskagg.analyses.fit.result import Dependence, DfProfile, Interval, PairFit, ProfileValue
from riskagg.callbacks import Heartbeat
from riskagg.copulas.base import Copula
from riskagg.copulas.family import NOTHING_HELD, Held
from riskagg.copulas.sample import Sample
from riskagg.copulas.student_profile import StudentProfile
from riskagg.copulas.student_t import StudentTCopula
from riskagg.fields import NoOptions
from riskagg.fitting.student_studies import DfStudy
from riskagg.fitting.uncertainty import Scope, assess
from riskagg.margins.base import MarginError
from riskagg.numerics.estimates import NORMAL_95, Estimate

MOST_FACTORS_IN_DETAIL = 100


def dependence(copula: Copula) -> Dependence | None:
    if copula.dimension > MOST_FACTORS_IN_DETAIL:
        return None
    tails = copula.tail_dependence()
    return Dependence(
        kendall_tau=copula.kendall_tau().tolist(),
        lower_tail=tails[0, 0].tolist(),
        upper_tail=tails[1, 1].tolist(),
        lower_upper_tail=tails[0, 1].tolist(),
    )


def df_profile(sample: Sample, held: Held) -> DfProfile:
    study = DfStudy(StudentProfile(sample, held))
    points = [ProfileValue(df=df, log_likelihood=value) for df, value in study.curve()]
    return DfProfile(points=points, interval=_profile_interval(study))


def pair_fits(
    sample: Sample, errors: Sequence[MarginError], scope: Scope, heartbeat: Heartbeat
) -> list[PairFit]:
    """Table 6 of Kole, Koedijk and Verbeek (2003)."""
    fits = []
    for pair in combinations(range(sample.dimension), 2):
        heartbeat()
        own = sample.of_factors(pair)
        found = StudentTCopula.fit(own, NoOptions())
        estimates = assess(
            found, own, NOTHING_HELD, [errors[factor] for factor in pair], scope
        ).estimates
        fits.append(
            PairFit(
                factors=list(own.names),
                correlation_interval=_normal_interval(estimates[0], -1, 1),
                df_interval=_normal_interval(estimates[1], 0, float("inf")),
                df_profile_interval=_profile_interval(DfStudy(StudentProfile(own))),
                **quality_fields(estimates, found.log_likelihood, found.converged, own.count),
            )
        )
    return fits


def _normal_interval(estimate: Estimate, lowest: float, highest: float) -> Interval:
    if estimate.standard_error is None:
        return Interval(low=None, high=None)
    low, high = (estimate.value + sign * NORMAL_95 * estimate.standard_error for sign in (-1, 1))
    return Interval(low=low if low > lowest else None, high=high if high < highest else None)


def _profile_interval(study: DfStudy) -> Interval:
    low, high = study.interval()
    return Interval(low=low, high=high)
