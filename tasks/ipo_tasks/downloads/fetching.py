"""Makes or refreshes a market. Its files change only once every reply and the whole market have passed."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import yaml

from ipo_core.errors import InputError, IpoError
from ipo_core.importer.building.market import import_market
from ipo_core.importer.folder import load_market
from ipo_core.importer.reader import read_records
from ipo_core.market.assembly import build_market
from ipo_core.market.assets import REQUIRED
from ipo_core.market.checks import STOPS, check_market
from ipo_core.market.market import Market
from ipo_tasks.downloads.draft import DOWNLOADS, Draft
from ipo_tasks.downloads.request import REQUEST, Request, stored_request
from ipo_tasks.downloads.sources import describe
from ipo_tasks.store.files import alone_in
from ipo_tasks.store.markets import ORIGIN, check_replaceable, write_market


def fetch(
    folder: Path, request: Request | None, say: Callable[[str], None], *, overwrite: bool = False
) -> Market:
    """Without a request, the folder's own is used. `overwrite` allows another, and a shorter history."""
    is_refresh = request is None or (
        (folder / REQUEST).exists() and not overwrite and request.repeats(stored_request(folder))
    )
    request = stored_request(folder) if is_refresh or request is None else request
    if not is_refresh:
        check_replaceable(folder, overwrite=overwrite)
    guarded = is_refresh and not overwrite and (folder / ORIGIN).exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with alone_in(folder):
            draft = Draft(folder.resolve(), request.start, say, guarded=guarded)
            market = _build(folder, request, draft, say, is_refresh=is_refresh, guarded=guarded)
            shutil.rmtree(draft.folder)
            return market
    except OSError as error:
        raise InputError(f"{folder} cannot be written ({error.strerror}). Choose another --out.") from None
    except IpoError as error:
        kept = f"\nThe market in {folder} is as it was." if (folder / ORIGIN).exists() else ""
        raise type(error)(f"{error}{kept}") from None


def _build(
    folder: Path,
    request: Request,
    draft: Draft,
    say: Callable[[str], None],
    *,
    is_refresh: bool,
    guarded: bool,
) -> Market:
    description, remarks = describe(request, draft, _caveats(folder) if is_refresh else {})
    imported = import_market(description)
    market = build_market(**imported.tables, base=request.base, source=str(folder))  # type: ignore[arg-type]
    if guarded:
        _refuse_new_faults(folder, market, request)
    series = [
        each | {"file": f"{DOWNLOADS}/{Path(each['file']).name}"} if "file" in each else each
        for each in imported.record["series"]
    ]
    record = imported.record | {"series": series, "downloads": draft.origins, "remarks": remarks}
    more = {f"{DOWNLOADS}/{path.name}": path.read_bytes() for path in draft.folder.iterdir()}
    if not is_refresh:
        more[REQUEST] = yaml.safe_dump(request.to_dict(), sort_keys=False, default_flow_style=None).encode()
    write_market(folder, replace(imported, record=record), more)
    for remark in remarks:
        say(remark)
    return market


def _caveats(folder: Path) -> dict[str, str]:
    """Each asset that the market has so far, with its caveat or an empty text."""
    if not (folder / "assets.csv").exists():
        return {}
    assets = read_records(folder / "assets.csv", required=REQUIRED, numeric=("cost",), encoding_key=None)
    return dict(zip(assets["asset"], assets.get("caveat", [""] * len(assets)), strict=True))


def _refuse_new_faults(folder: Path, market: Market, request: Request) -> None:
    """A finding that the market has already is left to the studies that it affects."""
    faults = [note for note in check_market(market, STOPS) if note.kind in set(STOPS) - set(request.accept)]
    known = check_market(load_market(folder, market.universe.base), STOPS) if faults else ()
    for note in (note for note in faults if note not in known):
        raise InputError(
            f"The new data look wrong. {note.message} If they are right, write "
            f"`accept: [{', '.join([*request.accept, note.kind])}]` in {folder / REQUEST}."
        )
