"""Time zones with names that pandas can read back, in this process or a later one."""

import datetime
import re
from functools import cache
from typing import Any

import pandas as pd

from gamboost._errors import warn


@cache
def known_zone(text: str) -> str | None:
    """A name for the zone that prints as `text`, if there is one."""
    file = re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", text)
    name = file[1] if file else {"tzutc()": "UTC"}.get(text, text)
    if name.startswith("dateutil/"):  # it would open any file that a saved name gives
        return None
    try:
        pd.Timestamp(0, tz="UTC").tz_convert(name)
    except (LookupError, ValueError, OSError):
        return None
    return name


def nameable(zone: Any) -> Any:
    """The same zone, as one whose `str` is a name for it."""
    if (offset := zone.utcoffset(None)) is not None:  # the name of a fixed one may lie
        return datetime.timezone(offset)
    if name := known_zone(str(zone)):
        return zone if name == str(zone) else name
    warn(
        f"The time zone {zone} has no name by which to find it again, so its times are "
        "shown in UTC. Convert it with .dt.tz_convert to one such as 'Europe/Rome'."
    )
    return "UTC"
