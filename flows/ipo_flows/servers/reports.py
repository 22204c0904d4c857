"""Serves each run's report as a page of its own, beside a dashboard and behind its login."""

import re

from starlette.responses import FileResponse, PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from ipo_tasks.addresses import REPORTS
from ipo_tasks.store.home import home
from ipo_tasks.store.result_folder import REPORT, WORKBOOK

_PAGE = re.compile(rf"{REPORTS}(\d{{8}}-\d{{6}}-[0-9a-f]{{6}})(|/|/{re.escape(WORKBOOK)})")
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}


class Reports:
    """ASGI middleware. It reads the run history's own copies, which no later run replaces."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_ours = scope["type"] == "http" and scope["path"].startswith(REPORTS)
        await (_answer(scope["path"]) if is_ours else self._app)(scope, receive, send)


def _answer(path: str) -> Response:
    if found := _PAGE.fullmatch(path):
        run, rest = found.groups()
        if not rest:
            return RedirectResponse(f"{path}/")
        if (file := home() / "runs" / run / "result" / (rest[1:] or REPORT)).is_file():
            return FileResponse(file, headers=_HEADERS, filename=f"{run}.xlsx" if rest[1:] else None)
    return PlainTextResponse(
        "The run history has no such report. It may have been pruned: see `ipo runs`.", 404
    )
