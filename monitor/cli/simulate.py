"""The command that writes a simulated recording."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.console import out
from monitor.errors import UserError

SAMPLES_AT_ONCE = 1 << 16
Shrouded = Annotated[bool, typer.Option("--shrouded", help="A wheel moves as one coupled disc.")]
Flutter = Annotated[bool, typer.Option("--flutter", help="As --shrouded, and a wave grows from 12 s on.")]


def simulate(
    target: Annotated[Path, typer.Argument(metavar="OUT.h5", help="A new file.")],
    seconds: Annotated[float, typer.Option(min=0.01, max=1e8)] = 65.536,
    rate_hz: Annotated[float, typer.Option(min=1, max=1e7)] = 1000.0,
    rms_mpa: Annotated[float, typer.Option(min=0)] = 150.0,
    mean_mpa: float = 0.0,
    noise_mpa: Annotated[float, typer.Option(min=0)] = 0.0,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    config: Annotated[
        Path | None,
        typer.Option("--config", "-c", help="Simulate this whole turbine, by --seconds and --seed."),
    ] = None,
    shrouded: Shrouded = False,
    flutter: Flutter = False,
) -> None:
    """Write a recording of the reference blade (127 Hz) as the channel g1, or of a whole turbine."""
    import time
    from itertools import takewhile

    import numpy as np

    from acquisition.block import Block, Samples
    from acquisition.files.recording import RecordingWriter
    from acquisition.simulators.blade import BladeSimulator, Mode

    if target.exists():
        raise UserError(f"{target} is already there: name another file")
    origin_ns, size = (time.time_ns() // 10**9 - int(seconds)) * 10**9, round(seconds * rate_hz)
    blade = BladeSimulator([Mode(rms_mpa=rms_mpa)], mean_mpa, noise_mpa, seed)

    def gauge_block(first: int) -> Block:
        times_s = np.arange(first, min(first + SAMPLES_AT_ONCE, size)) / rate_hz
        samples = Samples(blade.measure(times_s).astype(np.float32), rate_hz, first / rate_hz, "MPa")
        return Block(origin_ns, samples.start_s, samples.end_s, {"g1": samples})

    turbine = None
    if config:
        from monitor.settings.load import load_settings
        from monitor.sources.simulation import turbine_for

        turbine = turbine_for(load_settings(config), seed, shrouded, flutter)
    if (shrouded or flutter) and not (turbine and turbine.wheels):
        raise UserError("--shrouded and --flutter need a wheel: give --config a file with [[wheels]] in it")
    if turbine:
        blocks: Iterator[Block] = takewhile(lambda block: block.start_s < seconds, turbine.blocks(origin_ns))
    else:
        blocks = map(gauge_block, range(0, size, SAMPLES_AT_ONCE))
    with RecordingWriter(target, origin_ns) as writer:
        for block in blocks:
            writer.write(block)
    out.print(f"Wrote {target}: {seconds:g} s.", soft_wrap=True)
