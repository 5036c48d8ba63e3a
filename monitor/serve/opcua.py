"""A read-only OPC UA server: who may connect, and how fast they may ask."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from asyncua import Server, ua
from asyncua.common.connection import TransportLimits
from asyncua.crypto.permission_rules import PermissionRuleset, User, UserRole
from asyncua.server.binary_server_asyncio import OPCUAProtocol
from asyncua.server.user_managers import UserManager
from cryptography.hazmat.primitives import serialization

from acquisition.certificates import application_uri, read_certificate, read_key
from monitor.errors import UserError
from monitor.records.snapshot import Snapshot
from monitor.serve.listening import listen
from monitor.serve.opcua_nodes import NAMESPACE, Nodes
from monitor.serve.pace import Pace
from monitor.serve.queries import Queries
from monitor.settings.serve import Address, ServeSettings

LIMITS = TransportLimits(
    max_recv_buffer=65535, max_send_buffer=65535, max_chunk_count=64, max_message_size=1 << 22
)
MOST_CONNECTIONS = 100
REFRESH_S = 0.2
ENCRYPTED = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]


class _Readers(UserManager):
    """Nobody is an administrator, who could write. Without a list of certificates, anyone may read."""

    def __init__(self, allowed: set[bytes] | None):
        self._allowed = allowed

    def admits(self, certificate: bytes | None) -> bool:
        return self._allowed is None or certificate in self._allowed

    def get_user(
        self, iserver: Any, username: Any = None, password: Any = None, certificate: Any = None
    ) -> Any:
        return User(UserRole.User) if self.admits(certificate) else None


class _Nothing(PermissionRuleset):
    def check_validity(self, user: Any, action_type: Any, body: Any) -> bool:
        return False


class _Connection(OPCUAProtocol):
    """Adds the checks that asyncua lacks."""

    def __init__(self, server: Server, readers: _Readers, pace: Pace, clients: list[OPCUAProtocol]):
        super().__init__(server.iserver, server._policies, clients, [], LIMITS)
        self._readers, self._pace = readers, pace

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        if len(self._buffer) > LIMITS.max_recv_buffer and self.transport:
            self.transport.abort()

    async def _process_one_msg(self, header: Any, buf: Any) -> bool:
        wait_s = self._pace.wait_s(id(self))
        await asyncio.sleep(wait_s or 0)
        # asyncua opens a channel to anyone, for discovery, and lets it take up another's session.
        if self.processor:
            channel = self.processor._connection.security_policy
            if not self._readers.admits(channel.peer_certificate):
                channel.permissions = _Nothing()
        return await super()._process_one_msg(header, buf)


@asynccontextmanager
async def serve_opcua(settings: ServeSettings, address: Address, queries: Queries) -> AsyncIterator[str]:
    logging.getLogger("asyncua").setLevel(logging.ERROR)
    with listen("opcua", address) as listener:
        endpoint = f"opc.tcp://{Address(*listener.getsockname()[:2])}{address.path}"
        readers = _Readers(_allowed(settings.opcua_clients) if settings.opcua_clients else None)
        server = await _server(settings, endpoint, readers)
        nodes = Nodes(server, await server.register_namespace(NAMESPACE))
        await nodes.create(queries.latest.snapshot())

        # This is Server.start, but for the connections.
        await server._setup_server_nodes()
        await server.iserver.start()
        pace, clients = Pace(settings.requests_per_s), list[OPCUAProtocol]()
        door = await asyncio.get_running_loop().create_server(
            lambda: _Connection(server, readers, pace, clients), sock=listener
        )
        following = asyncio.create_task(_follow(nodes, queries))
        try:
            yield endpoint
        finally:
            following.cancel()
            door.close()
            for transport in list(server.iserver.asyncio_transports):
                transport.abort()
            await server.stop()


async def _server(settings: ServeSettings, endpoint: str, readers: _Readers) -> Server:
    server = Server(user_manager=readers)
    uri = f"{NAMESPACE}:server"
    if settings.opcua_clients and settings.certificate and settings.private_key:
        server.iserver.certificate = certificate = read_certificate(settings.certificate)
        server.iserver.private_key = read_key(
            settings.private_key, settings.certificate, None, "the server needs a key without a passphrase"
        )
        uri = application_uri(certificate) or uri
    server.set_security_policy(ENCRYPTED if settings.opcua_clients else [ua.SecurityPolicyType.NoSecurity])
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    server.set_endpoint(endpoint)
    server.name = server.manufacturer_name = "bladelife"
    server.product_uri = NAMESPACE
    server.iserver.max_connections = MOST_CONNECTIONS
    await server.init()
    await server.set_application_uri(uri)
    return server


async def _follow(nodes: Nodes, queries: Queries) -> None:
    shown: Snapshot | None = None
    while True:
        if (snapshot := queries.latest.snapshot()) is not shown:
            await nodes.show(shown := snapshot)
        await asyncio.sleep(REFRESH_S)


def _allowed(folder: Path) -> set[bytes]:
    paths = [path for path in folder.glob("*") if path.suffix.lower() in (".crt", ".cer", ".der", ".pem")]
    if not paths:
        raise UserError(
            f"{folder}: serve.opcua_clients should be a folder with each client's .pem or .der file"
        )
    return {read_certificate(path).public_bytes(serialization.Encoding.DER) for path in paths}
