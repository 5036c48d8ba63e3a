"""Continuous strain and voltage from NI hardware, through NI's own package."""

import threading
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import nidaqmx
import numpy as np
from nidaqmx.constants import AcquisitionType, StrainGageBridgeType
from nidaqmx.errors import DaqNotFoundError, DaqNotSupportedError, Error
from nidaqmx.stream_readers import AnalogMultiChannelReader

from acquisition.block import Block, InputError, Samples, Source

READ_S, DRIVER_BUFFER_S, RETRY_S = 0.1, 10.0, 2.0
OVERRUNS = (-200279, -200361, -200010)  # of the PC's buffer, and twice of the device's


class NidaqmxSource(Source):
    """Each channel is a mapping with the keys of its configuration. One task holds them all, on one clock."""

    can_wait = False

    def __init__(
        self,
        rate_hz: float,
        strain: Sequence[Mapping[str, Any]],
        voltage: Sequence[Mapping[str, Any]],
        grpc: str | None,
    ):
        self._asked_hz, self._strain, self._voltage, self._grpc = rate_hz, strain, voltage, grpc
        self._units = {each["name"]: "strain" for each in strain} | {each["name"]: "V" for each in voltage}
        try:
            # A device that is away now may come back, but a missing driver will not.
            if not grpc:
                with suppress(nidaqmx.DaqError), nidaqmx.Task():
                    pass
        except (DaqNotFoundError, DaqNotSupportedError) as error:
            raise InputError(
                "source: the NI-DAQmx driver is not installed: install it, or set grpc"
            ) from error

    def blocks(self, stop: threading.Event) -> Iterator[Block]:
        epoch_ns = time.time_ns() - time.monotonic_ns()
        while not stop.is_set():
            try:
                with ExitStack() as stack:
                    yield from self._acquire(self._task(stack), epoch_ns, stop)
            except Error as error:
                overrun = getattr(error, "error_code", None) in OVERRUNS
                cause = f"{'overrun' if overrun else 'NI-DAQmx'}: {str(error).strip().splitlines()[0]}"
                if cause != self.trouble:
                    yield Block(epoch_ns + time.monotonic_ns(), 0, 0, notes=(cause,))
                self.trouble = cause
                stop.wait(READ_S if overrun else RETRY_S)

    def _task(self, stack: ExitStack) -> nidaqmx.Task:
        options = None
        if self._grpc:
            import grpc

            options = nidaqmx.GrpcSessionOptions(stack.enter_context(grpc.insecure_channel(self._grpc)), "")
        task = stack.enter_context(nidaqmx.Task(grpc_options=options))
        for each in self._strain:
            bridge, _, number = each["bridge"].upper().partition("-")
            task.ai_channels.add_ai_strain_gage_chan(
                each["input"],
                min_val=-each["range_strain"],
                max_val=each["range_strain"],
                strain_config=StrainGageBridgeType[f"{bridge}_BRIDGE_{'I' * int(number)}"],
                voltage_excit_val=each["excitation_v"],
                gage_factor=each["gauge_factor"],
                nominal_gage_resistance=each["resistance_ohm"],
                poisson_ratio=each["poisson_ratio"],
            )
        for each in self._voltage:
            task.ai_channels.add_ai_voltage_chan(
                each["input"], min_val=-each["range_v"], max_val=each["range_v"]
            )
        buffered = round(self._asked_hz * DRIVER_BUFFER_S)
        task.timing.cfg_samp_clk_timing(
            self._asked_hz, sample_mode=AcquisitionType.CONTINUOUS, samps_per_chan=buffered
        )
        return task

    def _acquire(self, task: nidaqmx.Task, epoch_ns: int, stop: threading.Event) -> Iterator[Block]:
        rate_hz = task.timing.samp_clk_rate  # modules change a rate that they cannot run at
        notes = (f"the device runs at {rate_hz:g} Hz, not {self._asked_hz:g} Hz",) * (
            rate_hz != self._asked_hz
        )
        data = np.empty((len(self._units), max(round(rate_hz * READ_S), 1)))
        reader = AnalogMultiChannelReader(task.in_stream)
        task.start()
        origin_ns, stream, taken = epoch_ns + time.monotonic_ns(), uuid.uuid4().hex, 0
        while not stop.is_set():
            count = reader.read_many_sample(data, data.shape[1], timeout=RETRY_S + data.shape[1] / rate_hz)
            rows = zip(self._units.items(), data, strict=True)
            sampled = {
                name: Samples(row[:count], rate_hz, taken / rate_hz, unit) for (name, unit), row in rows
            }
            self.trouble = None
            yield Block(
                origin_ns, taken / rate_hz, (taken + count) / rate_hz, sampled, stream=stream, notes=notes
            )
            taken, notes = taken + count, ()
