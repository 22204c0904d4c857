"""A run's summary and its link to MLflow, as Prefect artifacts."""

from prefect import get_run_logger
from prefect.artifacts import create_link_artifact, create_markdown_artifact

from ipo_core.report.record import TITLES
from ipo_flows.running.run import Run, rows_left_out
from ipo_tasks.addresses import curves_link, report_link, report_link_in_prefect, run_link, view_link
from ipo_tasks.text import markdown, markdown_table

_MOST_ROWS = 200


def post(run: Run) -> None:
    record = run.record
    parts = [f"## {TITLES[run.study.job]}: {markdown(record.name)}"]
    if record.synthetic:
        parts.append("**Synthetic data:** no figure here describes a real market.")
    if overview := run.overview:
        parts += [f"**Grave:** {markdown(line)}" for line in overview.alerts]
        parts.append(markdown(overview.answer))
    # A strategy's failure is among the alerts, once there is a result.
    said = " ".join(overview.alerts) if overview else ""
    parts += [f"**Failed:** {markdown(line)}" for line in record.message.splitlines() if line not in said]
    if overview:
        parts += [markdown(overview.costs)] * bool(overview.costs)
        parts.append(markdown_table(overview.table.head(_MOST_ROWS)))
        if len(overview.table) > _MOST_ROWS:
            parts.append(rows_left_out(record.job, len(overview.table), _MOST_ROWS))
        parts += [markdown(f"Notes: {overview.notes}")] * bool(overview.notes)
    parts += map(markdown, (*run.history, *run.remarks))
    if record.has_result:
        parts.append(markdown(f"Run {record.id}. Its files are in {record.out or record.result}."))
    if report := report_link_in_prefect(record):
        get_run_logger().info("The report: %s", report_link(record))
        create_link_artifact(report, "Open the report", "report", f"[Open the report]({report})")
        parts.insert(1, f"[Open the report]({report})")
    if record.mlflow_run:
        links = {
            "the strategies side by side": view_link(record),
            "curves": curves_link([record]),
            "files": run_link(record),
        }
        parts.append("In MLflow: " + ", ".join(f"[{text}]({link})" for text, link in links.items() if link))
        create_link_artifact(
            run_link(record), "This run in MLflow", "mlflow", "The parent run, with the files."
        )
    create_markdown_artifact("\n\n".join(parts), f"{record.job}-summary", f"Run {record.id}")
