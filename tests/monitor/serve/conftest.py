"""A real store with three points of known damage, and the interfaces over it."""

import http.client
import json
import time
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest
import zmq

from damage.histogram import Cycles
from damage.sn_curve import SNCurve
from monitor.points.point import Point
from monitor.points.tally import PRESENT
from monitor.records.alarm import Alarm, AlarmClass, Cause, Level
from monitor.records.checkpoint import Checkpoint, SavedPoint
from monitor.records.events import Event
from monitor.records.exposure import Exposure
from monitor.records.faults import Fault, Quality
from monitor.records.figures import Kind
from monitor.records.intervals import blank_intervals
from monitor.records.snapshot import Snapshot
from monitor.records.status import Status
from monitor.records.values import iso_time
from monitor.serve.interfaces import Interfaces
from monitor.serve.queries import Queries
from monitor.settings.serve import ServeSettings
from monitor.store.reader import StoreReader
from monitor.store.writer import Store

START_NS = 1_767_225_600 * 10**9  # 2026-01-01
AWKWARD = '=<b>"x"\\ [red]é'
ALARM = Alarm(Cause(AlarmClass.MACHINE, "amplitude", "g1", Level.DANGER, "high", ("g1",)), iso_time(START_NS))


def measured(id, kind, amplitude_mpa, /, **figures):
    """Ten seconds of 100 cycles each, so the damage is 1000 / 5e6 × (amplitude / 400)^6."""
    point = Point(id, Kind(kind), curve=SNCurve(400, 5e6, 6, 6))
    rows = blank_intervals(10)
    rows["start_ns"] = START_NS + np.arange(10) * 10**9
    rows["duration_s"] = rows["observed_s"] = 1
    rows["amplitude_mpa"], rows["frequency_hz"], rows["speed_rpm"] = amplitude_mpa, 100, 3000
    if amplitude_mpa:
        cycles = Cycles(np.full(10, amplitude_mpa), np.zeros(10), np.full(10, 100.0))
        point.count(PRESENT, cycles, np.arange(1, 11), rows)
    point.book(rows, np.zeros(10, bool))
    exposure = Exposure(observed_s=10.0)
    own = replace(point.figures(exposure, 0), **figures)
    return SavedPoint(id, point.kind, point.constants, own, point.state(exposure)), rows


class Plant:
    """Stands where the daemon would: it owns the store and swaps the snapshot."""

    damage = 2e-4 * 2**6
    awkward = AWKWARD

    def __init__(self, folder, stack):
        self.folder, self._stack, self.acknowledged, self.interfaces = folder, stack, [], None
        self.store = stack.enter_context(Store(folder / "var", "TG1"))
        self.snapshot = Snapshot("TG1", 0, {}, Status(), [ALARM])
        crossing = Event(START_NS, "crossing", "L0/1/1F", "EO 3", {"engine_order": 3})
        self.begin([measured("g1", "gauge", 800.0), measured(AWKWARD, "gauge", 0.0)])
        self.begin([measured("L0/1/1F", "blade", 400.0, wheel="L0")], events=[crossing])
        self.queries = Queries(
            lambda: self.snapshot, StoreReader(folder / "var"), self._acknowledge, self._forecast
        )

    def begin(self, points, **more):
        saved = [point for point, _ in points]
        intervals = {point.id: rows for point, rows in points}
        self.store.commit(Checkpoint(START_NS + 10**10, saved, intervals=intervals, **more))
        kept = {id: each for id, each in self.snapshot.points.items() if id not in more.get("retired", ())}
        self.advance(points=kept | {each.id: each.figures for each in saved})

    def add(self, id, kind, **figures):
        self.begin([measured(id, kind, 400.0, **figures)])

    def swap_gauge(self, old, new):
        self.begin([measured(new, "gauge", 400.0)], retired=[old])

    def advance(self, points=None, events=(), age_s=0, **status):
        updated = iso_time(time.time_ns() - age_s * 10**9)
        self.snapshot = replace(
            self.snapshot,
            sequence=self.snapshot.sequence + 1,
            points=points or self.snapshot.points,
            status=Status(updated=updated, speed_rpm=3000.0, **status),
            events=events,
        )
        if self.interfaces:
            self.interfaces.publish(self.snapshot)

    def break_sensor(self, id):
        dead = replace(
            self.snapshot.points[id], quality=Quality.BAD, reason="flat line", faults=Fault.FLAT_LINE
        )
        self.advance(points=self.snapshot.points | {id: dead})

    def serve(self, *names, **keys):
        """Open the named interfaces on free ports, and give the address of the first."""
        off = {"query": False, "publish": False, "http": False}
        settings = ServeSettings(**off | dict.fromkeys(names, "127.0.0.1:0") | keys)
        self.interfaces = self._stack.enter_context(Interfaces(settings, self.queries))
        self.interfaces.publish(self.snapshot)
        return self.interfaces.addresses[names[0]]

    def connect(self, kind, interface="query"):
        client = self._stack.enter_context(zmq.Context.instance().socket(kind))
        client.linger, client.rcvtimeo = 0, 20_000
        client.connect(self.interfaces.addresses[interface])
        return client

    def fetch(self, path, body=None, headers=None, tls=None):
        address = urlsplit(self.interfaces.addresses["http"]).netloc
        connection = (
            http.client.HTTPSConnection(address, timeout=20, context=tls)
            if tls
            else http.client.HTTPConnection(address, timeout=20)
        )
        self._stack.callback(connection.close)
        connection.request("GET" if body is None else "POST", path, body, headers or {})
        reply = connection.getresponse()
        text = reply.read().decode()
        document = json.loads(text) if reply.headers["Content-Type"] == "application/json" else None
        return SimpleNamespace(status=reply.status, headers=reply.headers, text=text, json=document)

    def _forecast(self, plan, point_id):
        return [each for id, each in self.snapshot.points.items() if point_id in (None, id)]

    def _acknowledge(self, alarm, by):
        if alarm != ALARM.cause.id:
            raise KeyError(alarm)
        self.acknowledged.append((alarm, by))


@pytest.fixture
def plant(tmp_path):
    with ExitStack() as stack:
        yield Plant(tmp_path, stack)
