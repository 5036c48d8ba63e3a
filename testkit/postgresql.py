"""A database of its own for each test, and a loopback relay to it that can fail like a network."""

import os
import select
import socket
import threading
import uuid
from contextlib import contextmanager, suppress

import pytest
from sqlalchemy import make_url


@contextmanager
def fresh_database():
    url = os.environ.get("BLADELIFE_POSTGRESQL_URL")
    if not url:
        pytest.skip("no PostgreSQL server: set BLADELIFE_POSTGRESQL_URL, as .ci/postgresql.sh does")
    import psycopg

    name = f"test_{uuid.uuid4().hex}"
    with psycopg.connect(url, autocommit=True) as server:
        server.execute(f"CREATE DATABASE {name}")
        try:
            yield make_url(url).set(database=name).render_as_string(hide_password=False)
        finally:
            server.execute(f"DROP DATABASE {name} WITH (FORCE)")


class Relay:
    """`state` is `up`, `down`, `frozen`, or `deaf`: the next COMMIT gets through but its answer is lost."""

    def __init__(self, url):
        parsed = make_url(url)
        self.state = "up"
        self._server = (parsed.host, parsed.port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        relayed = parsed.set(host="127.0.0.1", port=self._listener.getsockname()[1])
        self.url = relayed.update_query_dict({"sslmode": "disable"}).render_as_string(hide_password=False)

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.state = "down"
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._carry, args=self._listener.accept()[:1], daemon=True).start()

    def _carry(self, client):
        with suppress(OSError), client, socket.create_connection(self._server) as server:
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while self.state != "down":
                for end in select.select([client, server], [], [], 0.02)[0]:
                    if not (data := end.recv(1 << 16)):
                        return
                    if self.state in ("up", "deaf"):
                        (server if end is client else client).sendall(data)
                    if self.state == "deaf" and end is client and b"COMMIT" in data:
                        server.recv(1 << 16)
                        self.state = "down"
