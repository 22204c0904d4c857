"""The date of a run."""

import datetime as dt
from zoneinfo import ZoneInfo, available_timezones

from ipo_core.errors import InputError, nearest


def zone_named(name: str) -> ZoneInfo:
    if name not in (known := available_timezones()):
        raise InputError(f"'{name}' is not a time zone. {nearest(name, sorted(known))}")
    return ZoneInfo(name)


def today_in(zone: str) -> dt.date:
    """Without a zone's name, the machine's own date."""
    return dt.datetime.now(zone_named(zone) if zone else None).date()
