"""What a command shows of its run: a progress bar, the headline, and where everything went."""

import sys
import time
from datetime import timedelta
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from ipo_core.report.record import TITLES
from ipo_flows.running.run import Display, Run, rows_left_out
from ipo_flows.terminal import say, show
from ipo_tasks import addresses
from ipo_tasks.store.result_folder import REPORT, WORKBOOK

_MOST_ROWS = 40
_SECONDS_BETWEEN_LINES = 30


class TerminalDisplay(Display):
    """Where there is no terminal, a line now and then stands for the bar."""

    def __enter__(self) -> Self:
        columns = TextColumn("{task.description:<20}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        self._bar = Progress(
            *columns,
            TextColumn("{task.fields[left]}"),
            console=Console(stderr=True),
            transient=True,
            refresh_per_second=4,
        )
        self._task, self._last_line = self._bar.add_task("Starting", total=1, left=""), time.monotonic()
        self._stage, self._share, self._began = "", 0.0, time.monotonic()
        if sys.stderr.isatty():
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.live.stop()

    def progress(self, stage: str, share: float) -> None:
        now = time.monotonic()
        if stage != self._stage or share < self._share:
            self._stage, self._began = stage, now
        spent, self._share = now - self._began, share
        left = f"about {timedelta(seconds=round(spent / share - spent))} left" if share and spent > 2 else ""
        self._bar.update(self._task, description=stage, completed=share, left=left)
        if not sys.stderr.isatty() and time.monotonic() > self._last_line + _SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            say(f"{stage}: {share:.0%}{left and f', {left}'}", error=True)

    def headline(self, run: Run) -> None:
        study, overview = run.study, run.overview
        assert overview
        self._bar.live.stop()
        label = " (synthetic data: no figure describes a real market)" if study.synthetic else ""
        say(f"\n{TITLES[study.job]}: {study.experiment.name}{label}\n")
        for alert in overview.alerts:
            say(f"Grave: {alert}\n")
        say(f"{overview.answer}\n")
        if overview.costs:
            say(f"{overview.costs}\n")
        show(overview.table.head(_MOST_ROWS))
        if len(overview.table) > _MOST_ROWS:
            say(rows_left_out(study.job, len(overview.table), _MOST_ROWS))
        say()

    def written(self, run: Run) -> None:
        record = run.record
        if not record.has_result:
            return
        if run.overview and run.overview.notes:
            _line("Notes", f"{run.overview.notes}; see notes.csv")
        for sentence in run.history:
            _line("Trials", sentence)
        _line("Results", folder := f"{record.out or record.result}")
        if (record.result / REPORT).exists():
            _line("Report", f"{folder}/{REPORT}")
        if (record.result / WORKBOOK).exists():
            _line("Workbook", f"{folder}/{WORKBOOK}")
        cached = f", {run.cached} of its tasks from the cache" if run.cached else ""
        _line("Run", f"{record.id} ({record.seconds or 0:.1f} s{cached})")

    def recorded(self, run: Run, users_prefect: str) -> None:
        if not run.record.has_result:
            return
        if users_prefect:
            _line("Prefect", f"recorded at {users_prefect}")
        page = addresses.report_link(run.record) or ""
        if addresses.mlflow_ui() and (addresses.REPORTS in page or (page and run.record.logged)):
            _line("Page", addresses.clickable(page))
        if run.record.logged:
            link = addresses.clickable(addresses.view_link(run.record))
            _line("MLflow", link if addresses.mlflow_ui() else "logged; `ipo up` serves its pages")
        for remark in run.remarks:
            say(remark, error=True)


def _line(title: str, text: str) -> None:
    say(f"{title:<8} {text}")
