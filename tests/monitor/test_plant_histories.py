"""Things that happen in any plant. The gauges show tones, whose damage has a closed form."""

import itertools
import json
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import zmq
from pytest import approx

from acquisition.block import Block, Readings, Samples
from acquisition.simulators.wheel import SimulatedWheel
from monitor import UserError, load_settings, read_store, replay_files
from monitor.offline.amend import replace_part
from monitor.pipeline.pipeline import Pipeline
from monitor.store.errors import StoreDamaged
from monitor.store.reader import StoreReader
from monitor.store.verify import verify
from testkit import wheels
from testkit.checkpoints import sql
from testkit.commands import write
from testkit.daemon_process import FREE_PORTS, DaemonProcess
from testkit.gauges import settings, toml
from testkit.plant import SOURCE
from testkit.plant_histories import at, write_recording

HOUR, DAY, WEEK = 3600, 86_400, 7 * 86_400
SECOND_GAUGE = '[[gauges]]\nname = "g2"\nmaterial = "steel"\n'
MEAN = {"gauge": "mean_stress_mpa = 250.0", "material": "mean_stress_limit_mpa = 900.0"}
LIMIT_AT_RATED_MPA = 400 * (1 - 250 / 900)
SINCE = "monitored_since = 2026-01-01T00:00:00Z"


def tone(mpa, seconds, start_s=0, hz=127, rate_hz=1000):
    return mpa * np.sin(2 * np.pi * hz * (start_s + np.arange(seconds * rate_hz) / rate_hz))


def damage(mpa, seconds, hz=127, limit_mpa=400):
    return approx(hz * seconds * (mpa / limit_mpa) ** (6 if mpa > limit_mpa else 42) / 5e6, rel=0.02, abs=0)


def steady(rpm, seconds, every_s=1):
    times_s = np.arange(0, seconds, every_s)
    return times_s, np.full(len(times_s), rpm)


def times(point):
    return point["observed_s"], point["unobserved_s"]


class Plant:
    def __init__(self, folder, text):
        self.folder, self.store, self._files = folder, folder / "var", itertools.count()
        self.configure(text)

    def configure(self, text):
        self.settings = load_settings(write(self.folder / "plant.toml", text + '\n[store]\npath = "var"\n'))

    def add(self, start_s, speed=None, **gauges):
        return self.replay(write_recording(self.folder / f"{next(self._files)}.h5", start_s, gauges, speed))

    def replay(self, path):
        points = replay_files([path], self.settings, self.store)["points"]
        verify(StoreReader(self.store))
        return {point["id"]: point for point in points}

    def messages(self, kind):
        return [event["message"] for event in read_store(self.store, "events", kind=kind)["events"]]


class Live:
    """A pipeline that is fed as the daemon feeds it. Times are seconds on the PC's clock."""

    def __init__(self, **parts):
        self.pipeline = Pipeline(settings(**parts))

    def send(self, stream, origin_s, start_s, values, received_s, rate_hz=1000):
        samples, now_ns = Samples(values, rate_hz, start_s, "MPa"), at(received_s)
        block = Block(
            at(origin_s), start_s, samples.end_s, {"g1": samples}, stream=stream, received_ns=now_ns
        )
        self.pipeline.feed(block, "zeromq", now_ns=now_ns)
        self.pipeline.release(now_ns)

    def poll(self, times_s, rpm):
        speed = Readings(np.asarray(times_s, float), np.full(len(times_s), rpm), "rpm")
        block = Block(at(0), times_s[0], times_s[-1] + 1e-6, process={"speed": speed})
        self.pipeline.feed(self.pipeline.clocks.polled(block), "opcua", now_ns=at(times_s[-1]))

    def point(self):
        self.pipeline.finish()
        return self.pipeline.checkpoint().points[0].figures.json


def test_running_hours_that_only_the_speed_shows_are_charged(tmp_path):
    plant = Plant(tmp_path, toml())
    plant.add(0, steady(3000, 100), g1=tone(350, 100, hz=100))
    point = plant.add(100, steady(3000, 3500 * HOUR + 1, 60))["g1"]
    assert times(point) == approx((100, 3500 * HOUR), abs=1)
    # 288 h are left of the 3,788 h that 100 cycles a second give.
    assert point["life_used"] == damage(350, 3500 * HOUR + 100, hz=100)
    assert point["quality"] != "good"


def test_a_gauge_that_stops_sending_is_charged_while_another_goes_on(tmp_path):
    plant = Plant(tmp_path, toml() + SECOND_GAUGE)
    plant.add(0, g1=tone(450, 10), g2=tone(450, 10))
    points = plant.add(10, g2=tone(450, 50))
    assert (times(points["g1"]), times(points["g2"])) == ((10, 50), (60, 0))
    assert points["g1"]["life_used"] == damage(450, 60)
    assert (points["g1"]["quality"], points["g2"]["quality"]) == ("uncertain", "good")


def test_a_mode_added_later_gets_its_history_from_the_archives(tmp_path):
    plant = Plant(tmp_path, toml())
    before = plant.add(0, g1=tone(261, 30))["g1"]
    mode = '[[gauges.modes]]\nname = "1F"\nmaterial = "steel"\nband_hz = [100, 160]\nstress_ratio = 2.0\n'
    plant.configure(toml() + mode)
    points = plant.replay(tmp_path / "0.h5")
    assert (points["g1/1F"]["damage"], times(points["g1/1F"])) == (damage(522, 30), (30, 0))  # 2.2 h of life
    assert points["g1"]["damage"] == approx(before["damage"], rel=1e-9, abs=0)
    assert times(points["g1"]) == (30, 0)


def test_a_speed_that_fails_to_zero_is_flagged_and_taken_as_rated(tmp_path):
    point = Plant(tmp_path, toml(**MEAN)).add(0, steady(0, 100), g1=tone(300, 100))["g1"]
    assert point["damage"] == damage(300, 100, limit_mpa=LIMIT_AT_RATED_MPA)
    assert times(point) == approx((100, 0), abs=0.01)
    assert "speed_conflict" in point["faults"]


def test_a_failed_speed_does_not_make_a_standstill_of_the_outage_after_it(tmp_path):
    plant = Plant(tmp_path, toml())
    plant.add(0, steady(0, 10), g1=tone(450, 10))
    assert times(plant.add(WEEK, steady(0, 10), g1=tone(0.5, 10))["g1"]) == approx((10, WEEK - 10), abs=0.01)


def test_weeks_without_data_between_two_standstills_are_logged_and_not_charged(tmp_path):
    plant = Plant(tmp_path, toml())
    plant.add(0, ([0, 10], [3000, 0]), g1=np.append(tone(450, 10), np.zeros(5000)))
    point = plant.add(6 * WEEK, ([0, 5], [0, 3000]), g1=np.append(np.zeros(5000), tone(450, 10)))["g1"]
    assert times(point) == approx((20, 0), abs=0.01)
    assert sum("between two standstills" in message for message in plant.messages("gap")) == 1


@pytest.mark.parametrize("undated_first", [True, False])
def test_undated_data_opens_no_gap_to_dated_data(tmp_path, undated_first):
    plant = Plant(tmp_path, toml())
    rows = (f"{n / 1000:.3f},{mpa:.3f}\n" for n, mpa in enumerate(tone(450, 10)))
    undated = write(tmp_path / "undated.csv", "time (s),g1 (MPa)\n" + "".join(rows))
    dated = write_recording(tmp_path / "dated.h5", 0, {"g1": tone(450, 10)})
    for path in (undated, dated) if undated_first else (dated, undated):
        point = plant.replay(path)["g1"]
    assert (point["life_used"], times(point)) == (damage(450, 20), (20, 0))


def test_data_from_before_monitoring_is_counted_and_its_gap_is_not(tmp_path):
    plant = Plant(tmp_path, toml("earlier_damage = 0.1"))
    plant.add(0, g1=tone(350, 60))
    point = plant.add(-730 * DAY, g1=tone(350, 60))["g1"]
    assert (point["life_used"] - 0.1, times(point)) == (damage(350, 120), (120, 0))


def test_a_historians_export_of_the_speed_settles_a_standstill(tmp_path):
    plant = Plant(tmp_path, toml())
    plant.add(0, steady(3000, 10), g1=tone(450, 10))
    assert plant.add(6 * WEEK, steady(3000, 10), g1=tone(450, 10))["g1"]["unobserved_s"] == 6 * WEEK - 10
    export = write(
        tmp_path / "historian.csv",
        "time,speed (rpm)\n"
        + "".join(
            f"{datetime.fromtimestamp(at(second) // 10**9, UTC).isoformat()},{3000 * (second < 600)}\n"
            for second in range(0, 6 * WEEK, 60)
        ),
    )
    point = plant.replay(export)["g1"]
    assert times(point) == approx((20, 590), abs=0.01)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_a_speed_is_presumed_to_hold_only_until_that_time_is_read(tmp_path, order):
    plant, shown = Plant(tmp_path, toml(machine=SINCE)), [(3000, 450), (0, 0.5), (3000, 450)]
    for n in order:
        point = plant.add(100 * n, steady(shown[n][0], 100), g1=tone(shown[n][1], 100))["g1"]
    assert times(point) == approx((200, 0), abs=0.01)
    assert point["quality"] == "good", point["reason"]


def test_an_old_blades_archive_goes_to_the_old_blade(tmp_path):
    plant = Plant(tmp_path, toml())
    plant.add(0, g1=tone(450, 10))
    plant.add(20, g1=tone(450, 10))
    replace_part(plant.settings, "g1", "")
    plant.add(30, g1=tone(420, 10))
    new, old = plant.add(10, g1=tone(450, 10))["g1"], StoreReader(plant.store).point("g1@1").figures.json
    assert (new["damage"], times(new)) == (damage(420, 10), (10, 0))
    assert (old["damage"], times(old)) == (damage(450, 30), (30, 0))


def test_late_samples_get_the_speed_of_their_own_time():
    live = Live(**MEAN)
    for second in range(0, 2 * HOUR + 30, 10):
        live.poll([second], 3000.0 if second < HOUR else 1500.0)
        if second >= 2 * HOUR:
            live.send("late", 0, second - 2 * HOUR, tone(300, 10), second + 10)
    point = live.point()
    assert point["damage"] == damage(300, 30, limit_mpa=LIMIT_AT_RATED_MPA)
    assert "stale_process" not in point["faults"]


@pytest.mark.parametrize("ppm", [100, -100])
@pytest.mark.slow
def test_a_drifting_sample_clock_loses_no_speed_and_neither_hides_nor_invents_an_outage(ppm):
    live, block_s, slow = Live(), HOUR // 2, {"hz": 0.125, "rate_hz": 1}
    values, now_s = tone(300, block_s, **slow), 0.0
    for start_s in range(0, 30 * DAY, block_s):
        before_s, now_s = now_s, (start_s + block_s) * (1 + ppm / 1e6)
        live.poll(np.linspace(before_s, now_s, 100)[1:] if start_s else np.linspace(0, now_s, 100), 3000.0)
        live.send("first", 0, start_s, values, now_s, rate_hz=1)
    saved = live.pipeline.checkpoint()
    assert saved.points[0].figures.quality == "good", saved.points[0].figures.reason
    for outage_s in (0, 100):
        restarted = Live()
        restarted.pipeline.restore(saved)
        restarted.send("second", now_s + outage_s, 0, values, now_s + outage_s + block_s, rate_hz=1)
        point = restarted.point()
        assert point["unobserved_s"] == approx(outage_s, abs=3)  # of 260 s
        assert point["cycles"] == approx((30 * DAY + block_s) / 8, abs=2)


def test_steering_does_not_disturb_a_wheels_damage():
    wheel = SimulatedWheel(blades=8)
    blocks, configured = wheels.simulated(wheel, 90)[0], wheels.settings_of(wheel)
    # The latency grows as fast as it can without being taken for a step, so the steering is at its sharpest.
    live = [replace(each, stream="a", received_ns=each.time_ns(1.08 * each.end_s)) for each in blocks]
    steered, plain = wheels.counted(configured, live), wheels.counted(configured, blocks)
    assert steered.time_ns - plain.time_ns > 100_000
    assert wheels.column(steered, "damage") == approx(wheels.column(plain, "damage"), rel=0.005, abs=0)
    assert wheels.column(steered, "unobserved_s") == approx(wheels.column(plain, "unobserved_s"), abs=0.01)
    assert list(wheels.column(steered, "reason")) == list(wheels.column(plain, "reason"))


class Sender:
    """One stream of the ZeroMQ wire format."""

    def __init__(self, push, name, start):
        self._push, self._sequence = push, itertools.count()
        self._header = {"version": 1, "stream": name, "start_time": start.isoformat()}

    def _send(self, header, data):
        header = self._header | {"sequence": next(self._sequence)} | header
        self._push.send_multipart([json.dumps(header).encode(), data])

    def send(self, start_s, mpa, **wrong):
        """Ten seconds of speed and samples."""
        speed = {"type": "process", "channels": ["speed"], "units": ["rpm"], "time_s": start_s}
        if not wrong:
            self._send(speed, np.array([3000.0]))
        header = {"type": "samples", "channels": ["g1"], "sample_rate_hz": 1000, "unit": "MPa"}
        self._send(header | {"first_sample": 1000 * start_s} | wrong, tone(mpa, 10).astype("<f4"))


@pytest.mark.slow
def test_a_daemon_counts_a_restarted_sender_and_a_backlog_and_sets_strays_aside(tmp_path):
    config = write(tmp_path / "plant.toml", toml() + SOURCE + FREE_PORTS)
    began = datetime.now(UTC).replace(microsecond=0) - timedelta(seconds=1000)
    with DaemonProcess(config) as daemon, zmq.Context() as context, context.socket(zmq.PUSH) as push:
        push.linger = 0
        push.connect(daemon.address("zeromq"))

        def sender(name, start_s):
            return Sender(push, name, began + timedelta(seconds=start_s))

        def once_observed(seconds):
            deadline = time.monotonic() + 30
            return daemon.until(
                lambda now: (
                    (now["points"] and now["points"][0]["observed_s"] > seconds - 0.01)
                    or time.monotonic() > deadline
                )
            )["points"][0]

        first, restarted = sender("first", 0), sender("restarted", 100)
        for second in range(0, 300, 10):
            first.send(second, 200)
        once_observed(300)
        for second in range(0, 60, 10):
            restarted.send(second, 600)
        point = once_observed(360)
        assert (point["damage"], point["observed_s"]) == (damage(600, 60), 360)

        live, backlog = sender("live", 360), sender("backlog", 370)
        live.send(0, 500)
        for second in range(0, 40, 10):
            live.send(50 + second, 500)
            backlog.send(second, 550)
        point = once_observed(450)
        counted = sum(damage(*each).expected for each in [(600, 60), (500, 50), (550, 40)])
        assert (point["damage"], point["observed_s"]) == (approx(counted, rel=0.02), 450)

        strays = [{"start_time": f"{year}-01-01T00:00:00Z"} for year in (2099, 1980)]
        strays += [{"first_sample": 10**12}, {"first_sample": 10**7}]
        for n, wrong in enumerate(strays):
            live.send(90 + 10 * n, 900, **wrong)
            live.send(90 + 10 * n, 200)
        point = once_observed(490)
        assert (point["damage"], point["observed_s"]) == (approx(counted, rel=0.02), 490)
        assert datetime.fromisoformat(point["time"]) == began + timedelta(seconds=490)
        assert daemon.stop() == 0
    assert read_store(tmp_path / "var")["points"][0]["unobserved_s"] < 15  # the wait for the daemon's stop
    notes = [event["message"] for event in read_store(tmp_path / "var", "events", kind="note")["events"]]
    for words in ("went back by 200", "dated 2099", "dated 1980", "far from the rest"):
        assert any(words in note for note in notes), notes


@pytest.mark.parametrize(
    ("key", "changed"),
    [
        ("channel", toml('channel = "g2"')),
        ("spikes", toml('spikes = "count"')),
        ("impossible_mpa", toml("impossible_mpa = 5000.0")),
        ("rated_speed_rpm", toml().replace("3000.0", "3600.0")),
        ("running_above_rpm", toml(machine="running_above_rpm = 500.0")),
        ("probes", toml()),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_change_of_what_is_measured_leaves_one_audit_entry(tmp_path, key, changed):
    plant = Plant(tmp_path, toml() + wheels.wheel_toml(2, (0, 37, 101), [127.0]))
    plant.add(0, g1=tone(450, 2))
    plant.configure(changed + wheels.wheel_toml(2, (0, 37, 102 if key == "probes" else 101), [127.0]))
    for start_s in (2, 4):
        plant.add(start_s, g1=tone(450, 2), g2=tone(450, 2))
    assert sum(key in message for message in plant.messages("audit")) == 1


def test_a_store_that_lacks_a_meters_state_is_refused(tmp_path):
    plant = Plant(tmp_path, toml())
    plant.add(0, g1=tone(450, 5))
    sql(plant.store, "DELETE FROM states WHERE owner = 'meter/g1'")
    with pytest.raises(StoreDamaged):
        verify(StoreReader(plant.store))
    with pytest.raises((UserError, StoreDamaged), match="backup"):
        plant.add(5, g1=tone(450, 5))


def test_a_store_that_lacks_its_trends_is_refused(tmp_path):
    plant = Plant(tmp_path, toml())
    plant.add(0, g1=tone(450, 5))
    sql(plant.store, "DELETE FROM trends")
    with pytest.raises(StoreDamaged, match="trends"):
        verify(StoreReader(plant.store))
