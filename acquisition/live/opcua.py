"""Process values from the plant's OPC UA server."""

import asyncio
import logging
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from acquisition.block import Block, InputError, Readings, Source

TIMEOUT_S, RETRY_S = 4.0, 2.0


@dataclass(frozen=True)
class Login:
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    certificates: tuple[Path, Path, Path] | None = None
    """Our certificate, its private key, and the server's certificate."""


class OpcuaSource(Source):
    """Polls. A value that is not Good, and every value while the server is away, reads as NaN."""

    can_wait = False

    def __init__(self, endpoint: str, nodes: Mapping[str, tuple[str, str]], period_s: float, login: Login):
        """`nodes` gives each channel's node id and unit."""
        self._endpoint, self._nodes, self._period_s, self._login = endpoint, nodes, period_s, login
        try:
            self._ids = [ua.NodeId.from_string(node) for node, _ in nodes.values()]
        except ua.UaError as error:
            raise InputError(f'source: {error}; a node reads like "ns=2;s=Speed"') from error
        self._client: Client | None = None
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # `trouble` says it once, not at every retry

    def blocks(self, stop: threading.Event) -> Iterator[Block]:
        origin_ns, began = time.time_ns(), time.monotonic()
        self._client = None  # that of a run which failed went with its event loop
        with asyncio.Runner() as runner:
            while not stop.is_set():
                before = self.trouble
                values = runner.run(self._poll())
                now_s = time.monotonic() - began
                process = {
                    name: Readings(np.array([now_s]), np.array([value]), unit)
                    for (name, (_, unit)), value in zip(self._nodes.items(), values, strict=True)
                }
                notes = (self.trouble or "all values are good again",) if self.trouble != before else ()
                yield Block(origin_ns, now_s, now_s + 1e-6, process=process, notes=notes)
                runner.run(_pause(self._period_s if self._client else RETRY_S, stop))
            runner.run(self._disconnect())

    async def _poll(self) -> list[float]:
        try:
            client = self._client or await self._connect()
            read = await client.read_attributes([client.get_node(id) for id in self._ids])
        except (OSError, ValueError, ua.UaError) as error:
            self.trouble = f"cannot read {self._endpoint}: {error or type(error).__name__}"
            await self._disconnect()
            return [np.nan] * len(self._ids)
        good = [each.Value if each.StatusCode and each.StatusCode.is_good() else None for each in read]
        values = [variant and variant.Value for variant in good]
        numbers = [float(value) if isinstance(value, int | float) else np.nan for value in values]
        unusable = [name for name, number in zip(self._nodes, numbers, strict=True) if np.isnan(number)]
        self.trouble = f"no good number for {', '.join(unusable)}" if unusable else None
        return numbers

    async def _connect(self) -> Client:
        self._client = client = Client(self._endpoint, timeout=TIMEOUT_S)
        if self._login.user:
            client.set_user(self._login.user)
            client.set_password(self._login.password or "")
        if self._login.certificates:
            ours, key, theirs = map(str, self._login.certificates)
            await client.set_security(SecurityPolicyBasic256Sha256, ours, key, server_certificate=theirs)
        await client.connect()
        return client

    async def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(OSError, ua.UaError):
                await client.disconnect()


async def _pause(seconds: float, stop: threading.Event) -> None:
    """The event loop must go on meanwhile, to keep the session alive."""
    until = time.monotonic() + seconds
    while not stop.is_set() and (left := until - time.monotonic()) > 0:
        await asyncio.sleep(min(left, 0.1))
