"""What a goodness-of-fit job returns."""

from typing import Literal, get_args

from riskagg.analyses.fit.result import FittedMargin, copula_label
from riskagg.analyses.schema.common import Number, Schema
from riskagg.analyses.schema.data import DataResult
from riskagg.analyses.schema.model import CopulaSpec
from riskagg.analyses.schema.summary import (
    Column,
    Style,
    SummaryTable,
)
from riskagg.phrases import percent

Verdict = Literal["rejected", "not_rejected", "undecided", "failed"]


class CopulaTest(Schema):
    name: str
    statistic: Number
    basis: str
    """`radius`, `cdf`, `simulated_cdf`, `likelihood`, or a kind of `lattice`.

    Statistics on different bases cannot be compared with each other. Their p-values can.
    """
    p_value: Number | None = None
    standard_error: Number | None = None
    """The Monte Carlo error of `p_value`; null for the likelihood ratio's, which is a formula."""
    critical_value: Number | None = None
    """The statistic above which the test rejects."""
    rejected: bool | None = None
    """For `likelihood_ratio`, what is rejected is the Gaussian copula."""
    failed_replicates: int | None = None
    rank: int | None = None
    """For a lattice measure: 1 for the candidate with the lowest."""
    bootstrap_p_value: Number | None = None
    """For `likelihood_ratio`: from replicates of the fitted Gaussian copula, with no scale."""
    bootstrap_standard_error: Number | None = None


class TestedCopula(Schema):
    family: str
    flip: list[str]
    copula: CopulaSpec | None = None
    """As fitted to the data. Null when that failed."""
    log_likelihood: Number | None = None
    verdict: Verdict
    summary: str
    """The verdict and its grounds, in words."""
    p_value: Number | None = None
    """That of all the candidate's distances together, on which the verdict rests."""
    standard_error: Number | None = None
    failed_replicates: int = 0
    """Replicates in which a fit failed. They are left out of the p-values."""
    tests: list[CopulaTest] = []

    @property
    def label(self) -> str:
        return copula_label(self.family, self.flip)


class GofResult(DataResult):
    """P-values take the observations as independent and identically distributed."""

    replicates: int
    significance: Number
    margins: list[FittedMargin]
    candidates: list[TestedCopula]
    """In the order of the request."""

    def headline(self) -> str:
        verdicts = {
            verdict.replace("_", " "): [
                item.label for item in self.candidates if item.verdict == verdict
            ]
            for verdict in get_args(Verdict)
        }
        parts = (
            f"{words.capitalize()}: {', '.join(labels)}."
            for words, labels in verdicts.items()
            if labels
        )
        text = (
            f"Tested at {percent(self.significance)} on {self.observations:,} observations. "
            f"{' '.join(parts)}"
        )
        tests = (test for item in self.candidates for test in item.tests)
        if any(test.name == "likelihood_ratio" and test.rejected for test in tests):
            text += (
                " Apart from those distances, the likelihood ratio rejects the Gaussian copula "
                "in favour of the t."
            )
        return text

    def tables(self) -> list[SummaryTable]:
        chance = [Column("p-value", Style.VALUE), Column("Standard error", Style.ERROR)]
        verdicts = [
            (item.label, item.verdict.replace("_", " "), item.p_value, item.standard_error)
            for item in self.candidates
        ]
        tests = [
            (item.label, test.name, test.statistic, test.p_value, test.standard_error)
            for item in self.candidates
            for test in item.tests
        ]
        title = f"Verdicts at {percent(self.significance)}, from {self.replicates:,} replicates"
        return [
            SummaryTable(title, [Column("Copula"), Column("Verdict"), *chance], verdicts),
            SummaryTable(
                "Tests",
                [Column("Copula"), Column("Test"), Column("Statistic", Style.VALUE), *chance],
                tests,
            ),
        ]
