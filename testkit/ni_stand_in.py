"""Just enough of NI's gRPC device server for the real client. It says nothing of the real driver."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
from nidaqmx._stubs import nidaqmx_pb2 as messages
from nidaqmx._stubs import nidaqmx_pb2_grpc as service


class Device(service.NiDAQmxServicer):
    """Runs at `rate_hz` whatever is asked. Each task gives one of `runs` and then fails with its code.

    For a code of None it falls silent instead. As on NI's server, a session lasts until it is cleared, and
    one that has been started holds the device.
    """

    def __init__(self, runs, rate_hz=1000.0, error_text="error {code}"):
        self.runs, self.rate_hz, self.error_text, self.channel = list(runs), rate_hz, error_text, None
        self.sessions, self.holder, self.created = set(), None, 0

    def CreateTask(self, request, context):
        self.created += 1
        name = request.session_name or f"_unnamedTask<{self.created}>"
        is_new = name not in self.sessions
        self.sessions.add(name)
        return messages.CreateTaskResponse(task={"name": name}, new_session_initialized=is_new)

    def CreateAIStrainGageChan(self, request, context):
        self.channel = request
        return messages.CreateAIStrainGageChanResponse()

    def CfgSampClkTiming(self, request, context):
        return messages.CfgSampClkTimingResponse()

    def StartTask(self, request, context):
        if self.holder:
            context.set_trailing_metadata([("ni-error", "-50103")])
            context.abort(grpc.StatusCode.UNKNOWN, "The specified resource is reserved.")
        self.holder = request.task.name
        self.values, self.code = self.runs.pop(0) if self.runs else ([], -50103)
        return messages.StartTaskResponse()

    def ClearTask(self, request, context):
        self.sessions.discard(request.task.name)
        if self.holder == request.task.name:
            self.holder = None
        return messages.ClearTaskResponse()

    def GetSystemInfoAttributeUInt32(self, request, context):
        return messages.GetSystemInfoAttributeUInt32Response(value=25)

    def GetTaskAttributeString(self, request, context):
        return messages.GetTaskAttributeStringResponse(value="Dev1/ai0")

    def GetTimingAttributeDouble(self, request, context):
        return messages.GetTimingAttributeDoubleResponse(value=self.rate_hz)

    def GetReadAttributeUInt32(self, request, context):
        return messages.GetReadAttributeUInt32Response(value=1)

    def ReadAnalogF64(self, request, context):
        if not len(self.values) and self.code is None:
            given_up = threading.Event()
            context.add_callback(given_up.set)
            given_up.wait()
        if not len(self.values):
            context.set_trailing_metadata([("ni-error", str(self.code)), ("ni-samps-per-chan-read", "0")])
            context.abort(grpc.StatusCode.UNKNOWN, self.error_text.format(code=self.code, task=self.created))
        time.sleep(0.002)
        read, self.values = (
            self.values[: request.num_samps_per_chan],
            self.values[request.num_samps_per_chan :],
        )
        return messages.ReadAnalogF64Response(read_array=read, samps_per_chan_read=len(read))


@contextmanager
def serving(device):
    server = grpc.server(ThreadPoolExecutor(2))
    service.add_NiDAQmxServicer_to_server(device, server)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        yield f"127.0.0.1:{port}"
    finally:
        server.stop(0).wait()
