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
        owner: str = "",
    ):
        """`owner` tells this source from others on the same gRPC server, and stays across restarts."""
        self._owner = owner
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
            with ExitStack() as stack:
                try:
                    yield from self._acquire(self._task(stack), epoch_ns, stop)
                    return
                except Error as error:
                    # Said before the task is cleared, which a silent server holds up too.
                    overrun = getattr(error, "error_code", None) in OVERRUNS
                    cause = f"{'overrun' if overrun else 'NI-DAQmx'}: {_one_line(error)}"
                    is_new, self.trouble = cause != self.trouble, cause
                    if is_new:
                        yield Block(epoch_ns + time.monotonic_ns(), 0, 0, notes=(cause,))
            stop.wait(READ_S if overrun else RETRY_S)

    def _task(self, stack: ExitStack) -> nidaqmx.Task:
        """With all its channels and its clock set up, but not yet started."""
        if self._grpc:
            from acquisition.live.ni_grpc import remote_task

            task = remote_task(self._grpc, self._owner, stack)
        else:
            task = nidaqmx.Task()
        stack.callback(_clear, task)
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
        """One stream, timed by the count of its samples from the moment that the task starts."""
        rate_hz = task.timing.samp_clk_rate  # modules change a rate that they cannot run at
        notes: tuple[str, ...] = ()
        if rate_hz != self._asked_hz:
            notes = (f"the device runs at {rate_hz:g} Hz, not {self._asked_hz:g} Hz",)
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


def _clear(task: nidaqmx.Task) -> None:
    with suppress(Error):  # the device or the server has gone, and the next start says so
        task.close()


def _one_line(error: Error) -> str:
    """All of it, for the property and the code come last. Only the task's name, new at each try, goes."""
    lines = (line.strip() for line in str(error).splitlines())
    return "; ".join(line.rstrip(".") for line in lines if line and not line.startswith("Task Name:"))
