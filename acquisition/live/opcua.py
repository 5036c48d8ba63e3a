"""Process values from the plant's OPC UA server."""

import asyncio
import logging
import math
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from acquisition.block import Block, InputError, Readings, Source
from acquisition.certificates import application_uri, read_certificate, read_key

TIMEOUT_S, RETRY_S = 4.0, 2.0
# asyncua's watchdog asks the server at this interval, and drops the session if the answer takes as long.
# Only rare polls need it to keep the session alive; frequent ones would have to queue behind it.
KEEP_ALIVE_S, NO_KEEP_ALIVE_S = 8.0, 3600.0
WRONG_NODE = (ua.StatusCodes.BadNodeIdUnknown, ua.StatusCodes.BadNodeIdInvalid)


@dataclass(frozen=True)
class Login:
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    certificates: tuple[Path, Path, Path] | None = None
    """Our certificate, its private key, and the server's certificate."""
    key_password: str | None = field(default=None, repr=False)

    def credentials(self) -> tuple[str | None, bytes, bytes, bytes] | None:
        """Our application's URI, then the three files as DER."""
        if not self.certificates:
            return None
        ours, key, theirs = self.certificates
        certificate = read_certificate(ours)
        secret = read_key(key, ours, self.key_password, "give it as the source's private_key_password")
        return (
            application_uri(certificate),
            certificate.public_bytes(Encoding.DER),
            secret.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption()),
            read_certificate(theirs).public_bytes(Encoding.DER),
        )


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
        login.credentials()  # refused now if unusable, and read again at each connection in case of renewal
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
        except (OSError, ValueError, InputError, ua.UaError) as error:
            silence = f"no answer in {TIMEOUT_S:g} s" if isinstance(error, TimeoutError) else None
            self.trouble = f"cannot read {self._endpoint}: {silence or str(error) or type(error).__name__}"
            await self._disconnect()
            return [np.nan] * len(self._ids)
        flaws = [_flaw(each, id) for each, id in zip(read, self._ids, strict=True)]
        unusable = [f"{name} ({flaw})" for name, flaw in zip(self._nodes, flaws, strict=True) if flaw]
        self.trouble = f"no good number for {', '.join(unusable)}" if unusable else None
        good = [None if flaw else each.Value for each, flaw in zip(read, flaws, strict=True)]
        return [np.nan if variant is None else float(variant.Value) for variant in good]

    async def _connect(self) -> Client:
        watchdog_s = KEEP_ALIVE_S if self._period_s > KEEP_ALIVE_S else NO_KEEP_ALIVE_S
        self._client = client = Client(self._endpoint, timeout=TIMEOUT_S, watchdog_intervall=watchdog_s)
        if self._login.user:
            client.set_user(self._login.user)
            client.set_password(self._login.password or "")
        if credentials := self._login.credentials():
            uri, ours, key, theirs = credentials
            client.application_uri = uri or client.application_uri
            await client.set_security(SecurityPolicyBasic256Sha256, ours, key, server_certificate=theirs)
        await client.connect()
        return client

    async def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(OSError, ua.UaError):
                await client.disconnect()


def _flaw(read: ua.DataValue, node: ua.NodeId) -> str | None:
    """Why this is no good number. It never quotes the value, since each new wording makes an event."""
    status = read.StatusCode or ua.StatusCode()  # a server may leave out Good
    if status.value in WRONG_NODE:
        return f"{status.name}: the server has no node {node.to_string()}; correct `node`"
    if status.value == ua.StatusCodes.BadAttributeIdInvalid:
        return f"{status.name}: {node.to_string()} is not a variable; correct `node`"
    if not status.is_good():
        return f"the server marks it {status.name}"
    if read.Value is None or read.Value.Value is None:
        return "it is empty"
    value = read.Value.Value
    if not isinstance(value, int | float):
        kind = "an array" if isinstance(value, list) else f"of type {read.Value.VariantType.name}"
        return f"it is {kind}; name a node that holds one number"
    return None if math.isfinite(value) else "it is not finite"


async def _pause(seconds: float, stop: threading.Event) -> None:
    """The event loop must go on meanwhile, to keep the session alive."""
    until = time.monotonic() + seconds
    while not stop.is_set() and (left := until - time.monotonic()) > 0:
        await asyncio.sleep(min(left, 0.1))
