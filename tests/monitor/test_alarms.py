from monitor.alarms.annunciator import Alarms
from monitor.records.faults import Fault, Quality
from monitor.records.figures import Figures, Kind
from monitor.records.status import Status, StoreStatus
from monitor.settings.alarms import AlarmSettings

WELL = Status()


def wheel(amplitude_mpa=0.0, **figures):
    ids = [f"L0/{n}/1F" for n in range(1, 61)]
    return {
        id: Figures(id=id, kind=Kind.BLADE, group="L0", amplitude_mpa=amplitude_mpa, **figures) for id in ids
    }


class Room:
    def __init__(self, **settings):
        self.alarms, self.now_s = Alarms(AlarmSettings(**settings), dict.fromkeys(wheel(), 400.0)), 0

    def watch(self, seconds, points, status=WELL):
        for _ in range(seconds):
            self.now_s += 1
            self.alarms.update(self.now_s, points, {}, status)
        return [(alarm.cause.id, str(alarm.cause.level), alarm.active) for alarm in self.alarms.current()]


def test_one_cause_on_a_whole_wheel_is_one_alarm_after_its_delay():
    room = Room()
    assert room.watch(3, wheel(450)) == room.watch(1, wheel(0)) == room.watch(3, wheel(450)) == []
    assert room.watch(1, wheel(450)) == [("L0:amplitude", "danger", True)]
    assert len(room.alarms.current()[0].cause.points) == 60


def test_the_deadband_holds_an_alarm_and_latching_keeps_it_until_acknowledged():
    room = Room()
    assert room.watch(5, wheel(325)) == room.watch(9, wheel(310)) == [("L0:amplitude", "alert", True)]
    assert room.watch(9, wheel(300)) == [("L0:amplitude", "alert", False)]
    (event,) = room.alarms.acknowledge("L0:amplitude", "shift B")
    assert "shift B" in event.message
    assert room.watch(1, wheel(300)) == []


def test_getting_worse_needs_a_new_acknowledgement_even_after_a_restart():
    room, restarted = Room(), Room()
    room.watch(5, wheel(residual_life_h=5000))
    room.alarms.acknowledge("L0:residual_life", "")
    restarted.alarms.restore(room.alarms.state())
    assert restarted.alarms.current()[0].acknowledged
    assert restarted.watch(5, wheel(residual_life_h=0)) == [("L0:residual_life", "danger", True)]
    assert not restarted.alarms.current()[0].acknowledged


def test_a_dead_sensor_is_its_own_alarm_and_clears_no_other():
    room = Room(latching=False)
    room.watch(5, wheel(frequency_drift_percent=-0.7))
    dead = wheel(None, faults=Fault.SILENT_PROBE, quality=Quality.BAD)
    assert room.watch(9, dead) == [("L0:sensor", "danger", True), ("L0:frequency_drift", "alert", True)]
    assert room.watch(9, wheel()) == []


def test_trouble_of_the_system_is_raised_at_once():
    status = Status(store=StoreStatus(False, "disk full"), stale=True)
    assert Room().watch(1, wheel(), status) == [
        ("store:store", "danger", True),
        ("data:stale", "danger", True),
    ]
