"""A task on NI's gRPC device server, with the safeguards that NI's client leaves out."""

import hashlib
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import grpc
import nidaqmx

ANSWER_S = 15.0  # reserving and starting a chassis on the network takes several seconds
READ_MARGIN_S = 3.0  # beyond the time that the driver itself is told to wait for samples
UNLIMITED_REPLIES = [("grpc.max_receive_message_length", -1)]  # the usual 4 MiB is one read at 5 MS/s


class _Deadline(grpc.UnaryUnaryClientInterceptor):
    def intercept_unary_unary(self, continuation: Callable[..., Any], details: Any, request: Any) -> Any:
        allowed_s = request.timeout + READ_MARGIN_S if hasattr(request, "timeout") else ANSWER_S
        return continuation(details._replace(timeout=allowed_s), request)  # a named tuple


def remote_task(address: str, owner: str, stack: ExitStack) -> nidaqmx.Task:
    """A new task, whose channel closes with `stack`.

    A session outlives a client that is killed or cut off, and holds the device. So it is named after its
    owner, who can then find it and clear it.
    """
    channel = stack.enter_context(grpc.insecure_channel(address, UNLIMITED_REPLIES))
    name = f"bladelife-{hashlib.sha256(owner.encode()).hexdigest()[:12]}"  # DAQmx allows few characters
    options = nidaqmx.GrpcSessionOptions(grpc.intercept_channel(channel, _Deadline()), name)
    nidaqmx.Task(name, grpc_options=options).close()  # it attaches to the old session, if there is one
    return nidaqmx.Task(name, grpc_options=options)
