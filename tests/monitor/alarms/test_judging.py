import time

import numpy as np
import pytest

from monitor.alarms.annunciator import Annunciator
from monitor.alarms.judge import Judge
from monitor.records.faults import Fault, Quality
from monitor.records.figures import Figures, Kind, LifeRange
from monitor.records.status import Status, StoreStatus
from monitor.records.values import iso_time
from monitor.settings.alarms import AlarmSettings
from testkit.checkpoints import DAY, SECOND, START, rows

WELL, ENDED = Status(), Status(stale=True, ended=True)
IDS = [f"L0/{n}/1F" for n in range(1, 61)]


def wheel(**figures):
    return {id: Figures(id=id, kind=Kind.BLADE, group="L0", **figures) for id in IDS}


class Room:
    """A wheel whose levels of amplitude are 320 and 400 MPa."""

    def __init__(self, state=None, stored=None, **settings):
        settings = AlarmSettings(**settings)
        self.alarms, self.clock_s, self.data_ns = Annunciator(settings.latching), 0, START
        if state:
            self.alarms.restore(state)
        self.judge = Judge(settings, stored or wheel(), dict.fromkeys(IDS, 400.0), self.alarms)

    def feed(self, peaks, start_ns=None, points=None, ids=IDS, **columns):
        """One checkpoint, which takes no time by the clock."""
        made = rows(
            len(peaks), self.data_ns if start_ns is None else start_ns, amplitude_mpa=peaks, **columns
        )
        self.data_ns += len(peaks) * SECOND * (start_ns is None)
        self.judge.update(self.clock_s, points or wheel(), dict.fromkeys(ids, made), WELL)
        return self.listed()

    def watch(self, seconds, points, status=WELL):
        for _ in range(seconds):
            self.clock_s += 1
            self.judge.update(self.clock_s, points, {}, status)
        return self.listed()

    def listed(self):
        return [(alarm.cause.id, str(alarm.cause.level), alarm.active) for alarm in self.alarms.current()]

    def changes(self):
        return [
            (each.detail["change"], (each.time_ns - START) / SECOND) for each in self.alarms.take_events()
        ]


def test_one_cause_on_a_whole_wheel_is_one_alarm_after_its_delay():
    room = Room()
    assert room.feed([350] * 3) == room.feed([0]) == room.feed([350] * 3) == room.watch(9, wheel()) == []
    assert room.feed([350]) == [("L0:amplitude", "alert", True)]
    assert len(room.alarms.current()[0].cause.points) == 60


@pytest.mark.parametrize("size", [1, 2, 7, 1000])
def test_bursts_are_dated_by_the_data_whatever_the_checkpoints_hold(size):
    peaks, faults = np.full(100, 100.0), np.zeros(100, int)
    peaks[10], peaks[20:22], peaks[30:40], peaks[34], peaks[50:56] = 450, 350, 410, 520, 350
    peaks[36], faults[60:62], faults[70:80] = 0, Fault.SPIKE, Fault.FLAT_LINE
    room = Room()
    for first in range(0, 100, size):
        room.feed(peaks[first : first + size], faults=faults[first : first + size])
    assert room.changes() == [
        *[("danger", 10), ("cleared", 11), ("danger", 30), ("cleared", 40)],
        *[("alert", 50), ("cleared", 56), ("danger", 70), ("cleared", 80)],
    ]
    assert room.listed() == [("L0:amplitude", "danger", False)]
    assert room.alarms.current()[0].cause.value == 520


def test_the_deadband_holds_an_alarm_and_latching_keeps_it_until_acknowledged():
    room = Room()
    assert room.feed([325] * 5) == room.feed([310] * 9) == [("L0:amplitude", "alert", True)]
    assert room.feed([300] * 9) == [("L0:amplitude", "alert", False)]
    room.alarms.acknowledge("L0:amplitude", "shift B")
    assert "shift B" in room.alarms.take_events()[-1].message
    assert room.listed() == []


def test_a_danger_that_eases_to_an_alert_stays_latched_through_a_restart():
    room = Room()
    room.feed([520] + [350] * 9)
    room = Room(room.alarms.state())
    assert room.listed() == [("L0:amplitude", "danger", True)]
    room.alarms.acknowledge("L0:amplitude", "")
    assert room.listed() == [("L0:amplitude", "alert", True)]


@pytest.mark.parametrize("start_ns", [START - DAY, 0], ids=["an archive", "undated"])
def test_late_data_latches_its_own_bursts_and_clears_nothing(start_ns):
    room = Room()
    room.feed([350] * 9, faults=Fault.CLIPPING, points=wheel(faults=Fault.CLIPPING, static_shift_mm=0.7))
    before, began_s = room.listed(), (time.time_ns() - START) / SECOND
    room = Room(room.alarms.state(), wheel(time=iso_time(room.data_ns)))
    assert len(before) == 3 and room.feed([0] * 50, start_ns) == room.watch(9, wheel()) == before
    assert ("L0:amplitude", "danger", True) in room.feed([0, 520, 0, 0, 0, 0, 0], start_ns + 50 * SECOND)
    [(change, at_s)] = room.changes()
    assert change == "danger" and (at_s == 51 - 86400 if start_ns else at_s >= began_s)


def test_a_replaced_part_raises_nothing():
    assert Room().feed([900] * 9, ids=["L0/1/1F@1"], faults=Fault.FLAT_LINE) == []


def test_a_recording_that_ends_past_a_level_raises_its_alarms():
    room, worn = Room(), wheel(life_used=0.9)
    assert room.feed([0, 350], points=worn) == []
    assert room.watch(4, worn, ENDED) == [("L0:damage", "danger", True), ("L0:amplitude", "alert", True)]
    assert room.watch(9, worn, ENDED) and room.changes() == [("danger", 2), ("alert", 1)]


def test_a_figure_that_comes_and_goes_in_a_fast_replay_is_latched():
    room = Room()
    room.feed([0] * 60, points=wheel(frequency_drift_percent=-1.2))
    assert room.feed([0] * 60) == [("L0:frequency_drift", "danger", False)]


def test_getting_worse_needs_a_new_acknowledgement_even_after_a_restart():
    room = Room()
    room.watch(5, wheel(residual_life_h=5000))
    room.alarms.acknowledge("L0:residual_life", "")
    restarted = Room({"json": room.alarms.state()["json"]})
    assert restarted.alarms.current()[0].acknowledged
    assert restarted.watch(5, wheel(residual_life_h=0)) == [("L0:residual_life", "danger", True)]
    assert not restarted.alarms.current()[0].acknowledged


@pytest.mark.parametrize(
    ("provisional", "life_h", "optimistic_h", "level"),
    [
        (False, 500, 9000, "danger"),
        (True, 500, 9000, None),
        (True, 500, np.inf, None),
        (True, 500, 8000, "alert"),
        (True, 500, 700, "danger"),
        (True, 500, None, None),
        (True, 0, None, "danger"),
        (True, 0, 9000, "danger"),
    ],
)
def test_a_provisional_life_is_judged_by_its_optimistic_end(provisional, life_h, optimistic_h, level):
    """The levels are 8,760 and 720 hours."""
    room, spread = Room(), optimistic_h and LifeRange(life_h / 10, life_h, optimistic_h)
    listed = room.watch(5, wheel(residual_life_h=life_h, life_range_h=spread, provisional=provisional))
    assert listed == ([("L0:residual_life", level, True)] if level else [])
    for alarm in room.alarms.current():
        assert ("optimistic end" in alarm.cause.message) == (provisional and life_h > 0)


@pytest.mark.parametrize(
    ("provisional", "probability", "raised"), [(False, 0.5, True), (True, 0.5, False), (True, 0.95, True)]
)
def test_a_provisional_probability_counts_once_the_optimistic_end_is_before_the_date(
    provisional, probability, raised
):
    listed = Room().watch(5, wheel(failure_probability=probability, provisional=provisional))
    assert listed == [("L0:failure_probability", "danger", True)] * raised


def test_what_was_measured_raises_its_alarm_however_provisional_the_life():
    assert Room().watch(5, wheel(life_used=0.9, provisional=True)) == [("L0:damage", "danger", True)]


def test_a_dead_sensor_is_its_own_alarm_and_clears_no_other():
    room = Room(latching=False)
    room.feed([350] * 5, points=wheel(frequency_drift_percent=-0.7))
    dead = wheel(faults=Fault.SILENT_PROBE, quality=Quality.BAD)
    assert room.feed([np.nan] * 9, points=dead, faults=Fault.SILENT_PROBE) == [
        ("L0:sensor", "danger", True),
        ("L0:amplitude", "alert", True),
        ("L0:frequency_drift", "alert", True),
    ]
    assert room.feed([0] * 9) == []


def test_a_fault_that_is_in_no_interval_is_raised_once():
    room = Room()
    for _ in range(5):
        room.feed([0] * 9, points=wheel(faults=Fault.OVERLOAD, quality=Quality.BAD))
    assert [change for change, _ in room.changes()] == ["danger"]


def test_trouble_of_the_system_is_raised_at_once():
    room, status = Room(), Status(store=StoreStatus(False, "disk full"), stale=True)
    assert room.watch(1, wheel(), status) == [("data:stale", "danger", True), ("store:store", "danger", True)]
    assert room.watch(4, wheel()) == []
