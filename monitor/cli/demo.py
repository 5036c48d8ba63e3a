"""The command that shows the daemon on a simulated turbine."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.console import out
from monitor.cli.run import announce
from monitor.cli.simulate import Flutter, Shrouded

FREE_PORTS = {"query": "tcp://127.0.0.1:*", "publish": "tcp://127.0.0.1:*", "http": "127.0.0.1:*"}


def demo(
    free_ports: Annotated[bool, typer.Option("--free-ports", help="Serve on any free ports.")] = False,
    seconds: Annotated[float | None, typer.Option(min=0, help="Stop after this long.")] = None,
    shrouded: Shrouded = False,
    flutter: Flutter = False,
) -> None:
    """Run the daemon on a simulated turbine, with nothing to configure. Nothing is kept."""
    import tempfile
    import threading

    from monitor.daemon import run as daemon
    from monitor.settings.examples import EXAMPLES
    from monitor.settings.load import parse_toml, validate
    from monitor.settings.root import Settings

    stop = threading.Event()

    def welcome(addresses: Mapping[str, str]) -> None:
        announce(addresses)
        out.print(f"Open {addresses['http']} to watch the turbine. Ctrl+C stops it.", soft_wrap=True)
        if seconds is not None:
            timer = threading.Timer(seconds, stop.set)
            timer.daemon = True
            timer.start()

    document = parse_toml(EXAMPLES / "demo.toml") | ({"serve": FREE_PORTS} if free_ports else {})
    document["source"] |= {"shrouded": shrouded, "flutter": flutter}
    with tempfile.TemporaryDirectory(prefix="bladelife-demo-", ignore_cleanup_errors=True) as folder:
        daemon.run(validate(document, Settings, Path(folder) / "demo.toml"), welcome, stop)
