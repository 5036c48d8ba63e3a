"""Just enough of NI's gRPC device server for the real client. It says nothing of the real driver."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
from nidaqmx._stubs import nidaqmx_pb2 as messages
from nidaqmx._stubs import nidaqmx_pb2_grpc as service


class Device(service.NiDAQmxServicer):
    """Runs at 1,000 Hz whatever is asked. Each task gives one of `runs` and then fails with its code."""

    def __init__(self, runs):
        self.runs, self.channel = list(runs), None

    def CreateTask(self, request, context):
        return messages.CreateTaskResponse(task={"name": "task"}, new_session_initialized=True)

    def CreateAIStrainGageChan(self, request, context):
        self.channel = request
        return messages.CreateAIStrainGageChanResponse()

    def CfgSampClkTiming(self, request, context):
        return messages.CfgSampClkTimingResponse()

    def StartTask(self, request, context):
        self.values, self.code = self.runs.pop(0) if self.runs else ([], -50103)
        return messages.StartTaskResponse()

    def ClearTask(self, request, context):
        return messages.ClearTaskResponse()

    def GetSystemInfoAttributeUInt32(self, request, context):
        return messages.GetSystemInfoAttributeUInt32Response(value=25)

    def GetTaskAttributeString(self, request, context):
        return messages.GetTaskAttributeStringResponse(value="Dev1/ai0")

    def GetTimingAttributeDouble(self, request, context):
        return messages.GetTimingAttributeDoubleResponse(value=1000.0)

    def GetReadAttributeUInt32(self, request, context):
        return messages.GetReadAttributeUInt32Response(value=1)

    def ReadAnalogF64(self, request, context):
        if not len(self.values):
            context.set_trailing_metadata([("ni-error", str(self.code)), ("ni-samps-per-chan-read", "0")])
            context.abort(grpc.StatusCode.UNKNOWN, f"error {self.code}")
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
