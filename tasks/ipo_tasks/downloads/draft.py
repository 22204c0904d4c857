"""The downloads of one fetch, in a hidden folder of the market until all of them have passed."""

import datetime as dt
import hashlib
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from ipo_core.errors import InputError, some
from ipo_core.market.spreadsheet import csv_text
from ipo_tasks.downloads.client import DownloadError, NoDataError, get, mirrored
from ipo_tasks.downloads.providers import TERMS, Download
from ipo_tasks.text import one_line

DOWNLOADS, _DRAFT = "downloads", ".fetching"


class Draft:
    """After a failure the folder stays, so that the reply which was refused can be read."""

    def __init__(self, market: Path, start: dt.date, say: Callable[[str], None], *, guarded: bool) -> None:
        """If `guarded`, a reply must have every date from `start` on that the market's last one had."""
        self.folder, self.now = market / _DRAFT, dt.datetime.now(dt.UTC)
        self.origins: list[dict[str, Any]] = []
        self.tables: dict[str, pd.DataFrame] = {}
        self._earlier = market / DOWNLOADS if guarded else None
        self._start, self.say = pd.Timestamp(start), say
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir()

    def fetch(self, download: Download) -> pd.DataFrame:
        if download.name in self.tables:
            return self.tables[download.name]
        if all(origin["provider"] != download.provider for origin in self.origins):
            self.say(f"{download.provider}: {TERMS[download.provider]}")
        content = get(download.url, self.say, download.send)
        reply = self.folder / f"{download.name}.reply.{download.suffix}"
        reply.write_bytes(content)
        table = self._read(download, reply)
        self._refuse_shorter(download, table)
        self.keep(download.name, table)
        self.origins.append(
            {
                "provider": download.provider,
                "url": mirrored(download.url, shown=True),
                "fetched": self.now.isoformat(timespec="seconds"),
                "reply": f"{DOWNLOADS}/{reply.name}",
                "sha256": hashlib.sha256(content).hexdigest(),
                "table": f"{DOWNLOADS}/{download.name}.csv",
                "terms": TERMS[download.provider],
                "treatment": table.attrs.get("treatment", []),
            }
        )
        self.say(f"  {download.name}: {table.index[0]:%Y-%m-%d} to {table.index[-1]:%Y-%m-%d}")
        for treatment in table.attrs.get("treatment", ()):
            self.say(f"    {treatment}")
        return table

    def file(self, name: str) -> Path:
        return self.folder / f"{name}.csv"

    def had(self, download: Download) -> bool:
        """Whether the market's history must be kept, and holds this download."""
        return bool(self._earlier and (self._earlier / f"{download.name}.csv").exists())

    def keep(self, name: str, table: pd.DataFrame) -> None:
        self.tables[name] = table
        self.file(name).write_bytes(csv_text(table.rename_axis(index="date", columns=None)).encode())

    def _read(self, download: Download, reply: Path) -> pd.DataFrame:
        def refusal(problem: str, remedy: str = "Try again later") -> DownloadError:
            return DownloadError(f"{download.provider}'s reply {problem}. It is in {reply}. {remedy}.")

        opening = reply.read_bytes()[:1000].removeprefix(b"\xef\xbb\xbf").strip()
        if not opening or opening.startswith(b"<"):
            raise refusal("is a web page, not data" if opening else "is empty")
        try:
            table = download.read(reply).sort_index().loc[self._start :].dropna(how="all")
        except Exception as error:  # each parser has its own errors
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
            raise refusal(f"cannot be read ({one_line(cause, 200)})") from None
        missing = [name for name in download.columns if name not in table or table[name].isna().all()]
        if missing or table.empty:
            remedy = "If the service does not have it, change the request"
            raise NoDataError(*refusal(f"has no values for {some(missing) or 'these dates'}", remedy).args)
        return table

    def _refuse_shorter(self, download: Download, table: pd.DataFrame) -> None:
        if not (self._earlier and self.had(download)):
            return
        file = self._earlier / f"{download.name}.csv"
        try:
            earlier = pd.read_csv(file, index_col=0)
            earlier = earlier.set_axis(pd.to_datetime(earlier.index, format="ISO8601")).loc[self._start :]
        except ValueError:
            raise InputError(f"{file} is damaged. Fetch again with --overwrite.") from None
        for name in earlier.columns.intersection(table.columns):
            if len(lost := earlier[name].dropna().index.difference(table[name].dropna().index)):
                raise DownloadError(
                    f"{download.provider}'s reply lacks {len(lost):,} values of {name} that the market has, "
                    f"from {lost[0]:%Y-%m-%d} to {lost[-1]:%Y-%m-%d}. Try again later, or accept the shorter "
                    "history with `ipo data fetch --overwrite`."
                )
