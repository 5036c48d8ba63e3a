"""The time zones that a file states: after a time, in the name of a column, in a header or an attribute."""

import re
from collections.abc import Iterable
from dataclasses import replace
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from acquisition.files.contents import FileOptions

# Hours ahead of UTC. CST, IST and BST each stand for several zones.
HOURS_AHEAD = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2}
HOURS_AHEAD |= {"EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9, "EST": -5, "EDT": -4, "PST": -8, "PDT": -7}
# Above a whole table, the name of a winter time commonly stands for its summer time too.
REGIONS = {"CET": "Europe/Berlin", "MEZ": "Europe/Berlin", "EET": "Europe/Athens", "WET": "Europe/Lisbon"}
REGIONS |= {"EST": "America/New_York", "PST": "America/Los_Angeles"}
OFFSET = r"[-+](?:[01]?\d)(?::?[0-5]\d)?"
ZONE = rf"(?:UTC|GMT) ?{OFFSET}|[-+]\d\d(?::?\d\d)?|{'|'.join(HOURS_AHEAD)}"
ZONE_IN_NAME = re.compile(
    rf"(?<![A-Za-z])((?i:UTC|GMT)(?: ?[-+][\d:.]+)?|{'|'.join(REGIONS)}|CEST|MESZ|EEST|[ECMP]DT"
    r"|[CMIBJK]ST|MSK|(?:Africa|America|Asia|Australia|Europe|Pacific)/[\w/-]+)(?![A-Za-z])"
)


def minutes_ahead(zone: str) -> int:
    """Of a text that matches ZONE."""
    if not (found := re.search(r"([-+])(\d\d??):?(\d\d)?$", zone)):
        return 60 * HOURS_AHEAD[zone]
    return (-1 if found[1] == "-" else 1) * (int(found[2]) * 60 + int(found[3] or 0))


def _time_zone(text: str) -> str | None:
    """As `zone_named` takes it."""
    text = text.strip(" ,()[]")
    if text.upper() in REGIONS:
        return REGIONS[text.upper()]
    if re.fullmatch(f"{ZONE}|{OFFSET}", text.upper()):
        ahead = minutes_ahead(text.upper())
        hours, minutes = divmod(abs(ahead), 60)
        return f"{'-' if ahead < 0 else '+'}{hours:02}:{minutes:02}" if hours < 24 else None
    try:
        return ZoneInfo(text).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def with_stated_zone(
    options: FileOptions, clocks: Iterable[str], header: str, notes: list[str]
) -> FileOptions:
    """`clocks` are the names of the columns of dates, and `header` is the zone stated above them."""
    stated = {found[1] if (found := ZONE_IN_NAME.search(name)) else header for name in clocks} or {header}
    zones = {_time_zone(text) if text else None for text in stated}
    if len(zones) == 1 and (zone := zones.pop()):
        # A region that is only inferred from a name such as CET gives way to the user's own.
        inferred = zone[0] not in "+-" and not any("/" in text for text in stated)
        return options if options.time_zone and inferred else replace(options, time_zone=zone)
    if any(stated) and not options.time_zone:
        notes.append(
            f"the time zone {' or '.join(sorted(filter(None, stated)))!r} is unclear, "
            "so its times are taken as UTC: set [files] time_zone"
        )
    return options
