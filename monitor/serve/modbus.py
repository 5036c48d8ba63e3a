"""A read-only Modbus TCP server of the register map."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.pdu import ExceptionResponse, ModbusPDU
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from monitor.records.snapshot import Snapshot
from monitor.serve import registers
from monitor.serve.listening import listen
from monitor.serve.pace import Pace
from monitor.serve.queries import Queries
from monitor.settings.serve import Address, ServeSettings

log = logging.getLogger(__name__)

READ_FUNCTIONS = (3, 4)
ANY_UNIT = 0


class _Refused(ExceptionResponse):
    """Stands in for any request but a read. pymodbus would answer some with a made-up success."""

    def __init__(self, request: ModbusPDU):
        super().__init__(request.function_code, ExcCodes.ILLEGAL_FUNCTION)
        self.dev_id, self.transaction_id = request.dev_id, request.transaction_id

    async def datastore_update(self, context: Any, device_id: int) -> ModbusPDU:
        return self


def _reads_only(sending: bool, pdu: ModbusPDU) -> ModbusPDU:
    return pdu if sending or pdu.function_code in READ_FUNCTIONS else _Refused(pdu)


def _device(
    unit: int, size: int, image: Callable[[Snapshot], list[int]], queries: Queries, pace: Pace
) -> SimDevice:
    """A unit id whose `size` registers are worked out when they are first read of each snapshot."""
    shown: Snapshot | None = None

    async def refresh(
        function: int, first: int, start: int, count: int, words: list[int], written: Any
    ) -> ExcCodes | None:
        nonlocal shown
        wait_s = pace.wait_s("all")  # pymodbus does not tell who asks
        if wait_s is None:
            return ExcCodes.DEVICE_BUSY
        await asyncio.sleep(wait_s)
        if (snapshot := queries.latest.snapshot()) is not shown:
            words[:size], shown = image(snapshot), snapshot
        return None

    return SimDevice(unit, [SimData(0, count=size, datatype=DataType.REGISTERS)], action=refresh)


@asynccontextmanager
async def serve_modbus(settings: ServeSettings, address: Address, queries: Queries) -> AsyncIterator[str]:
    numbers = queries.reader.numbers()
    if left_out := [id for id, number in numbers.items() if number >= registers.SLOTS]:
        log.warning("Modbus has room for %d points, so %d are left out", registers.SLOTS, len(left_out))
    pace = Pace(settings.requests_per_s)
    devices = [
        _device(ANY_UNIT, registers.ADDRESSES, partial(registers.image, numbers=numbers), queries, pace)
    ]
    # As many points as have slots can always be read, so a client may poll a block with room to spare.
    room = max(registers.SLOTS, max(numbers.values(), default=0) + 1)
    size = min(2 * room, registers.ADDRESSES)
    for unit, figure in registers.figure_units(settings.modbus_figures_unit).items():
        image = partial(registers.figure_image, numbers=numbers, figure=figure, size=size)
        devices.append(_device(unit, size, image, queries, pace))
    # pymodbus keeps to itself why it cannot listen, so the port is tried first.
    with listen("modbus", address) as trial:
        bound = Address(*trial.getsockname()[:2])
    server = ModbusTcpServer(devices, address=(bound.host, bound.port), trace_pdu=_reads_only)
    await server.serve_forever(background=True)
    try:
        yield str(bound)
    finally:
        await server.shutdown()
