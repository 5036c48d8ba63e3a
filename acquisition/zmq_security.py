"""ZeroMQ's CURVE security: key files, and sockets that admit only listed clients."""

import asyncio
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import zmq
import zmq.auth

from acquisition.file_access import write_secret

DOMAIN = "bladelife"
STOP_NOTICED_MS = 100


def _refusal(message: str) -> Exception:
    from acquisition.block import InputError  # which needs NumPy, and a client should start quickly

    return InputError(message)


def make_keys(stem: Path) -> tuple[Path, Path]:
    """Write STEM.key and STEM.key_secret, in ZeroMQ's own certificate format."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    files = stem.with_name(f"{stem.name}.key"), stem.with_name(f"{stem.name}.key_secret")
    if taken := next((file for file in files if file.exists()), None):
        raise _refusal(f"{taken} is already there, and is left as it is: choose another name")
    stem.parent.mkdir(parents=True, exist_ok=True)
    text = f'metadata\ncurve\n    public-key = "{public}"\n'
    with files[0].open("xb") as new:
        new.write(text.encode())
    write_secret(files[1], f'{text}    secret-key = "{secret}"\n'.encode())
    return files


def _read_keys(file: Path, *, secret: bool) -> tuple[bytes, bytes]:
    try:
        public, private = zmq.auth.load_certificate(file)
    except (OSError, ValueError) as error:
        raise _refusal(f"{file}: cannot read it as a key file; `bladelife keygen` makes one") from error
    if len(public) != 40 or (secret and len(private or b"") != 40):
        raise _refusal(
            f"{file}: it holds no {'secret' if secret else 'public'} key; `bladelife keygen` makes one"
        )
    return public, private or b""


@contextmanager
def secure_server(socket: zmq.Socket, secret_key: Path, allowed_clients: Path) -> Iterator[None]:
    """Before binding. The socket needs a context of its own, which has room for one authenticator."""
    socket.curve_publickey, socket.curve_secretkey = _read_keys(secret_key, secret=True)
    if not [_read_keys(file, secret=False) for file in allowed_clients.glob("*.key")]:
        raise _refusal(f"{allowed_clients}: no client is allowed: put each one's .key file in this folder")
    # pyzmq's own thread waits on the default event loop, which on Windows cannot watch a ZeroMQ socket.
    authenticator, stop = zmq.auth.Authenticator(socket.context), threading.Event()
    thread = threading.Thread(target=_authenticate, args=(authenticator, stop), name="curve", daemon=True)
    authenticator.start()
    thread.start()
    try:
        authenticator.configure_curve(DOMAIN, str(allowed_clients))
        # Without the enforced domain, anyone who knows the public key gets in once the authenticator stops.
        socket.curve_server, socket.zap_domain = True, DOMAIN.encode()
        socket.set(zmq.ZAP_ENFORCE_DOMAIN, 1)
        yield
    finally:
        stop.set()
        thread.join()
        authenticator.stop()


def _authenticate(authenticator: zmq.auth.Authenticator, stop: threading.Event) -> None:
    requests = authenticator.zap_socket
    with asyncio.Runner() as runner:
        while not stop.is_set():
            if requests.poll(STOP_NOTICED_MS):
                runner.run(authenticator.handle_zap_message(requests.recv_multipart()))


def secure_client(socket: zmq.Socket, secret_key: Path, server_key: Path) -> None:
    """Before connecting."""
    socket.curve_publickey, socket.curve_secretkey = _read_keys(Path(secret_key), secret=True)
    socket.curve_serverkey = _read_keys(Path(server_key), secret=False)[0]
