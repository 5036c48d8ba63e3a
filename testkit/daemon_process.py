"""A real `bladelife run` process on free ports, for the benchmarks and tests that abuse one."""

import json
import os
import re
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

from monitor.client import Client

BLADELIFE = (sys.executable, "-c", "from monitor.cli import main; main()")
FREE_PORTS = """
[serve]
query = "tcp://127.0.0.1:*"
publish = "tcp://127.0.0.1:*"
http = "127.0.0.1:*"
"""
PATIENCE_S = 180.0


def replayed(recording: Path, config: Path) -> list[dict[str, Any]]:
    """The points of an unbroken replay."""
    command = [*BLADELIFE, "replay", str(recording), "--config", str(config), "--json"]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)["points"]


class DaemonProcess:
    """Leaving the `with` block kills it, as kill -9 does."""

    def __init__(self, config: Path, prefix: Sequence[str] = (), cwd: Path | None = None, **environment: str):
        self.log = ""
        self.process = subprocess.Popen(
            [*prefix, *BLADELIFE, "run", str(config)],
            stderr=subprocess.PIPE,
            text=True,
            cwd=cwd,
            env=os.environ | environment,
        )
        self._listener = threading.Thread(target=self._listen)
        self._listener.start()

    def _listen(self) -> None:
        assert self.process.stderr
        with self.process.stderr as lines:
            for line in lines:
                self.log += line

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.wait()

    def wait(self) -> int:
        status = self.process.wait(PATIENCE_S)
        self._listener.join()
        return status

    def stop(self) -> int:
        self.process.terminate()
        return self.wait()

    def address(self, interface: str) -> str:
        return self._poll(lambda: re.search(rf"^{interface}: (\S+)\n", self.log, re.MULTILINE))[1]

    def call(self, method: str, **params: Any) -> dict[str, Any]:
        with Client(self.address("query"), timeout_s=30) as client:
            return client.call(method, **params)

    def until(self, holds: Callable[[dict[str, Any]], object]) -> dict[str, Any]:
        """The first `updates` result of which this holds."""
        return self._poll(lambda: holds(present := self.call("updates")) and present)

    def until_ended(self) -> dict[str, Any]:
        """The present, once a file source's last figures are stored."""
        return self.until(lambda present: present["status"].get("ended") and present["stored"])

    def _poll(self, attempt: Callable[[], Any]) -> Any:
        deadline = time.monotonic() + PATIENCE_S
        while self.process.poll() is None and time.monotonic() < deadline:
            if found := attempt():
                return found
            time.sleep(0.05)
        raise RuntimeError(f"gave up on the daemon (exit status {self.process.poll()}):\n{self.log}")
