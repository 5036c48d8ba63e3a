"""What Prometheus, OPC UA and Modbus, which carry bare numbers, say of the machine and its alarms."""

from monitor.records.alarm import Level
from monitor.records.snapshot import Snapshot
from monitor.records.status import Status


def speed_and_load(status: Status) -> tuple[float | None, float | None]:
    """In rpm and MW. Both are unknown while the data is stale."""
    return (None, None) if status.stale else (status.speed_rpm, status.load_mw)


def machine_level(snapshot: Snapshot) -> Level:
    """Of the worst standing alarm."""
    return max((alarm.cause.level for alarm in snapshot.alarms), default=Level.NORMAL)


def point_levels(snapshot: Snapshot) -> dict[str, Level]:
    """Of each point's worst standing alarm."""
    levels = dict.fromkeys(snapshot.points, Level.NORMAL)
    for alarm in snapshot.alarms:
        for id in levels.keys() & alarm.cause.points:
            levels[id] = max(levels[id], alarm.cause.level)
    return levels
