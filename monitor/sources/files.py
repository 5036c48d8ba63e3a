"""Opening files for a configuration."""

import logging
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from acquisition.files.stream import BLOCK_SAMPLES, FileStream
from monitor.errors import UserError, did_you_mean
from monitor.settings.root import Settings

BULK_SAMPLES = 1 << 21  # with more, the arrays outgrow the processor's caches

log = logging.getLogger(__name__)


def open_recordings(
    paths: Sequence[Path],
    settings: Settings,
    cursor: str | None = None,
    after_ns: int = 0,
    speed: float | None = None,
    *,
    complete: bool = True,
    adding: bool = False,
    in_bulk: bool = False,
) -> FileStream:
    """With `complete`, every channel that the configuration needs must be in one of the files, unless
    they hold only process values. When `adding` to a store, one configured channel in each file will do.

    `in_bulk`, blocks are longer, and gauges' samples may be `Unread`.
    """
    channels = settings.channels()
    stream = FileStream(
        paths,
        settings.file_options(),
        channels.names,
        cursor=cursor,
        after_ns=after_ns,
        speed=speed,
        block_samples=BULK_SAMPLES if in_bulk else BLOCK_SAMPLES,
        unread=channels.sampled if in_bulk else (),
    )
    found_anywhere = set().union(*stream.found.values())
    if complete and (missing := sorted(channels.names - channels.optional - found_anywhere)):
        available = sorted(stream.available)
        cure = did_you_mean(missing[0], available, "set `channel` to one of them, or add its file.")
        where = paths[0] if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"
        message = (
            f"{where}: no channel {', '.join(map(repr, missing))}. "
            f"There are: {', '.join(map(repr, available[:40])) or 'none'}. {cure[0].upper()}{cure[1:]}"
        )
        # A channel that the configuration does not name may be a needed one, misspelt.
        strangers = bool(stream.unused)
        process_only = found_anywhere <= channels.process - channels.sampled
        if not all(stream.found.values()) or not (adding or (process_only and not strangers)):
            raise UserError(message)
        if strangers:
            log.warning("%s The channels that were found are counted.", message)
    for wheel, (path, found) in product(settings.wheels, stream.found.items()):
        probes = found.intersection(wheel.probe_channels)
        if wheel.once_per_rev and bool(probes) != (wheel.once_per_rev in found):
            raise UserError(
                f"{path}: wheel {wheel.name!r} needs its once-per-rev and its probes in the same file: "
                f"join {', '.join(wheel.channels)} as columns or datasets of one"
            )
    return stream
