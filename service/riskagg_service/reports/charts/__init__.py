"""Each job kind's charts. A kind that is not listed has a report with tables alone."""

from collections.abc import Callable, Iterable
from typing import Any

from riskagg_service.reports.charts import (
    bounds,
    decompose,
    describe,
    fit,
    gof,
    optimize,
    reverse_stress,
    stress,
    var,
)
from riskagg_service.reports.drawing import Chart, Exhibits

CHARTS: dict[str, Callable[[Any, Exhibits], Iterable[Chart]]] = {
    "describe": describe.charts,
    "fit": fit.charts,
    "gof": gof.charts,
    "stress": stress.charts,
    "reverse-stress": reverse_stress.charts,
    "var": var.charts,
    "bounds": bounds.charts,
    "decompose": decompose.charts,
    "optimize": optimize.charts,
}
