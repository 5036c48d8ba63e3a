"""Opening files for a configuration."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

from acquisition.files.stream import FileStream
from monitor.errors import UserError, did_you_mean
from monitor.settings.root import Settings


def open_recordings(
    paths: Sequence[Path],
    settings: Settings,
    cursor: str | None = None,
    after_ns: int = 0,
    speed: float | None = None,
    *,
    complete: bool = True,
) -> FileStream:
    """With `complete`, every channel that the configuration needs must be in one of the files."""
    channels = settings.channels()
    stream = FileStream(
        paths,
        settings.file_options(),
        channels.names,
        cursor=cursor,
        after_ns=after_ns,
        speed=speed,
    )
    if complete and (
        missing := sorted(channels.names - channels.optional - set().union(*stream.found.values()))
    ):
        available = sorted(stream.available)
        cure = did_you_mean(missing[0], available, "set `channel` to one of them, or add its file.")
        where = paths[0] if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"
        raise UserError(
            f"{where}: no channel {', '.join(map(repr, missing))}. "
            f"There are: {', '.join(map(repr, available[:40])) or 'none'}. {cure[0].upper()}{cure[1:]}"
        )
    for wheel, (path, found) in product(settings.wheels, stream.found.items()):
        probes = found.intersection(wheel.channels[1:])
        if bool(probes) != (wheel.once_per_rev in found):
            raise UserError(
                f"{path}: wheel {wheel.name!r} needs its once-per-rev and its probes in the same file: "
                f"join {', '.join(wheel.channels)} as columns or datasets of one"
            )
    return stream
