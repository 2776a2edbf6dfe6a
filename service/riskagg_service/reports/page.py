"""The page: the answer and its table, then charts, warnings, assumptions and provenance."""

import json
from functools import cache
from importlib import resources
from typing import Any

from jinja2 import Environment, StrictUndefined, Template

from riskagg.analyses import ANALYSES
from riskagg.analyses.schema.summary import format_cell, in_blocks
from riskagg_service.reports.charts import CHARTS
from riskagg_service.reports.drawing import as_svg, chart_style
from riskagg_service.reports.inputs import input_tables, provenance_table
from riskagg_service.reports.material import POLICY, Material
from riskagg_worker.store.codec import decode_part

MOST_ROWS = 200
# The answer's table must leave room for the charts. A longer one goes on under Details.
MOST_LEADING_ROWS = 32


def render(material: Material) -> str:
    job = material.job
    fields = (
        _failure_fields(material) if job.result is None else _result_fields(material, job.result)
    )
    return _template().render(
        job=job,
        title=ANALYSES[job.kind].title,
        finished=f"{job.finished_at:%Y-%m-%d %H:%M} UTC",
        input_tables=input_tables(
            json.loads(material.request), material.model and json.loads(material.model)
        ),
        provenance=provenance_table(job),
        assumptions=ANALYSES[job.kind].assumptions,
        format_cell=format_cell,
        most_rows=MOST_ROWS,
        policy=POLICY,
        **fields,
    )


def _failure_fields(material: Material) -> dict[str, Any]:
    failure = material.job.failure
    causes = " ".join(fault.message for fault in failure.faults) if failure else ""
    answer = (
        f"The job failed, and has no figures. {causes}" if failure else "The job was cancelled."
    )
    return {"answer": answer, "main_tables": [], "further_tables": [], "charts": []}


def _result_fields(material: Material, stored: bytes) -> dict[str, Any]:
    kind = material.job.kind
    result = ANALYSES[kind].result_type.model_validate_json(stored, extra="ignore")
    main, *further = (table for table in result.tables() if table.rows)
    if len(main.rows) > MOST_LEADING_ROWS:
        main, further = main.first_rows(MOST_LEADING_ROWS), [main, *further]
    exhibits = decode_part(material.exhibits).arrays if material.exhibits else {}
    with chart_style():
        drawn = CHARTS[kind](result, exhibits) if kind in CHARTS else []
        charts = [(chart, as_svg(chart, number)) for number, chart in enumerate(drawn)]
    first, *other_blocks = in_blocks([main])
    return {
        "answer": result.headline(),
        "main_tables": [first],
        "further_tables": [*other_blocks, *in_blocks(further)],
        "charts": charts,
    }


@cache
def _template() -> Template:
    source = (resources.files(__package__) / "page.html").read_text(encoding="utf-8")
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(source)
