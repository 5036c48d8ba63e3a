"""A read-only Modbus TCP server of the register map."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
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


class _Refused(ModbusPDU):
    """Stands in for any request but a read. pymodbus would answer some with a made-up success."""

    def __init__(self, request: ModbusPDU):
        super().__init__(request.dev_id, request.transaction_id)
        self.function_code = request.function_code

    async def datastore_update(self, context: Any, device_id: int) -> ModbusPDU:
        return ExceptionResponse(self.function_code, ExcCodes.ILLEGAL_FUNCTION)


def _reads_only(sending: bool, pdu: ModbusPDU) -> ModbusPDU:
    return pdu if sending or pdu.function_code in READ_FUNCTIONS else _Refused(pdu)


@asynccontextmanager
async def serve_modbus(settings: ServeSettings, address: Address, queries: Queries) -> AsyncIterator[str]:
    numbers = queries.reader.numbers()
    if left_out := [id for id, number in numbers.items() if number >= registers.SLOTS]:
        log.warning("Modbus has room for %d points, so %d are left out", registers.SLOTS, len(left_out))
    pace = Pace(settings.requests_per_s)
    shown: Snapshot | None = None

    async def refresh(
        function: int, first: int, start: int, count: int, words: list[int], written: Any
    ) -> ExcCodes | None:
        nonlocal shown
        wait_s = pace.wait_s("all")  # pymodbus does not tell who asks
        if wait_s is None:
            return ExcCodes.DEVICE_BUSY
        await asyncio.sleep(wait_s)
        if (snapshot := queries.present.snapshot()) is not shown:
            words[:65536], shown = registers.image(snapshot, numbers), snapshot
        return None

    device = SimDevice(ANY_UNIT, [SimData(0, count=65536, datatype=DataType.REGISTERS)], action=refresh)
    # pymodbus keeps to itself why it cannot listen, so the port is tried first.
    with listen("modbus", address) as trial:
        bound = Address(*trial.getsockname()[:2])
    server = ModbusTcpServer(device, address=(bound.host, bound.port), trace_pdu=_reads_only)
    await server.serve_forever(background=True)
    try:
        yield str(bound)
    finally:
        await server.shutdown()
