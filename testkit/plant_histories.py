"""Takes the product through a history of the plant model, with restarts from a real store."""

import random
import tempfile
import threading
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import h5py
import numpy as np

from acquisition.block import Block, Readings, Samples
from monitor import load_settings, replay_files
from monitor.offline.amend import replace_part
from monitor.offline.correct import correct, undo
from monitor.pipeline.pipeline import Pipeline
from monitor.pipeline.reconcile import resume
from monitor.records.corrections import Action
from monitor.records.faults import REASONS, Fault
from monitor.records.values import time_ns
from monitor.sources.files import open_recordings
from monitor.store.reader import StoreReader
from monitor.store.verify import verify
from monitor.store.writer import Store
from testkit import plant_model as model

BEGINNING = datetime(2026, 1, 1, tzinfo=UTC)
RATE_HZ, READINGS_HZ, NOISE_MPA = 1000, 2, 0.3
DAMAGE_TOLERANCE = 0.02
MODE_TOLERANCE = 0.05
"""A mode's filter rings in anew after each break, and the stretches here last only seconds."""
TIME_TOLERANCE_S = 0.05
RESTART_CHANCE = REPLAY_CHANCE = 0.25
ONE_CYCLE = (250 / model.LIMIT_MPA) ** model.EXPONENT / model.KNEE_CYCLES
"""Of the weakest tone. A cycle that spans the edge of a correction may fall on either side."""


def at(seconds):
    return time_ns(BEGINNING + timedelta(seconds=seconds))


def write_recording(path, start_s, gauges, speed=None, rate_hz=RATE_HZ):
    """With h5py alone, to the documented format. `speed` is (times, rpm)."""
    with h5py.File(path, "w") as file:
        start = (BEGINNING + timedelta(seconds=start_s)).isoformat()
        file.attrs.update(format="bladelife-recording", version=1, start_time=start)
        for name, values in gauges.items():
            file.create_dataset(f"sampled/{name}", data=values).attrs.update(
                sample_rate_hz=float(rate_hz), unit="MPa"
            )
        if speed is not None:
            file.create_dataset("process/speed", data=np.array(speed, float).T).attrs["unit"] = "rpm"
    return path


@dataclass(frozen=True)
class Verdict:
    flagged: list[str]
    """Figures that differ from the model's, of lives that are flagged for a true reason."""
    wrong: list[str]


def judge(seed):
    history = model.history(seed)
    with tempfile.TemporaryDirectory() as folder:
        plant = _Plant(Path(folder), history, seed)
        with plant.running:
            for number, step in enumerate(history.steps):
                plant.take(step, number)
        reader = StoreReader(plant.store)
        verify(reader)
        found = {name: reader.point(name).figures for name in history.lives}
    verdict = Verdict([], [])
    for name, totals in history.lives.items():
        figures = found[name]
        causes_s = history.true_faults[name]
        raised = {fault for fault in causes_s if REASONS[Fault.named([fault])] in (figures.reason or "")}
        verdict.wrong.extend(f"{name}: {fault} without a cause" for fault in raised if not causes_s[fault])
        # A quiet gauge cannot be told from a dead one while nothing says that the machine stands.
        excused_s = causes_s["only_noise"] * ("only_noise" in raised)
        share = MODE_TOLERANCE if "/" in name else DAMAGE_TOLERANCE
        for key, expected in asdict(totals).items():
            tolerance = share * expected + ONE_CYCLE if key == "damage" else TIME_TOLERANCE_S
            if (error := abs((value := getattr(figures, key)) - expected)) > tolerance:
                excused = key != "damage" and error <= excused_s + tolerance
                text = f"{name}: {key} is {value:.4g}, not {expected:.4g} ({figures.reason})"
                (verdict.flagged if excused else verdict.wrong).append(text)
    return verdict


class _Plant:
    def __init__(self, folder, history, seed):
        self.folder, self.store, self.history, self.points = folder, folder / "var", history, {"g1"}
        truth, noise = history.truth, np.random.default_rng(seed)
        tone = np.sin(2 * np.pi * model.TONE_HZ * np.arange(RATE_HZ) / RATE_HZ)
        self.signals = {}
        for gauge, amplitudes in truth.amplitude_mpa.items():
            signal = np.outer(amplitudes, tone) + noise.normal(0, NOISE_MPA, (len(amplitudes), RATE_HZ))
            signal[truth.dead[gauge]] = 0
            self.signals[gauge] = signal
        self.rpm = 3000.0 * (np.array(truth.running) & ~np.array(truth.speed_failed))
        self.dice, self.running, self.pipeline = random.Random(-seed - 1), ExitStack(), None
        self._configure()

    def _configure(self):
        since = BEGINNING + timedelta(seconds=self.history.monitored_since)
        text = (
            f'[machine]\nname = "TG1"\nmonitored_since = {since.isoformat()}\n'
            f'stale_after_s = {1 / READINGS_HZ}\n[store]\npath = "var"\n'
            f"[materials.steel]\nfatigue_limit_mpa = {model.LIMIT_MPA}\n"
            f"knee_cycles = {model.KNEE_CYCLES}\nexponent = {model.EXPONENT}\n"
        )
        for point in sorted(self.points):
            gauge, _, mode = point.partition("/")
            text += f'[[gauges.modes]]\nband_hz = [20, 110]\nname = "{mode}"\n' if mode else "[[gauges]]\n"
            text += 'material = "steel"\n' + ("" if mode else f'name = "{gauge}"\n')
        (self.folder / "plant.toml").write_text(text)
        self.settings = load_settings(self.folder / "plant.toml")

    def take(self, step, number):
        if not isinstance(step, model.Data) or self.dice.random() < RESTART_CHANCE:
            self.running.close()
        match step:
            case model.Data(live=True):
                self._stream(step, f"run {number}")
            case model.Data():
                path = self.folder / f"{number}.h5"
                write_recording(path, step.start, *self._signals(step, step.start, step.end))
                if self.pipeline or self.dice.random() > REPLAY_CHANCE:
                    stream = open_recordings([path], self.settings, complete=False)
                    for block in stream.blocks(threading.Event()):
                        self._daemon().feed(block)
                else:
                    replay_files([path], self.settings, self.store)
            case model.Add(point):
                self.points.add(point)
                self._configure()
                self._daemon()
            case model.Replace(point):
                replace_part(self.settings, point, "a test")
            case model.Correct(action, start, end, point, factor):
                names = [point] if point else []
                correct(self.settings, Action(action), at(start), at(end), "a test", names, factor)
            case model.Undo(undone):
                undo(self.settings, undone, "a test")

    def _signals(self, data, start, end):
        rpm = self.rpm[start:end].repeat(READINGS_HZ)
        speed = (np.arange(len(rpm)) / READINGS_HZ, rpm) if data.speed else None
        return {gauge: self.signals[gauge][start:end].ravel() for gauge in data.gauges}, speed

    def _daemon(self):
        """The pipeline, started from the store if need be, and committed when `running` is closed."""
        if not self.pipeline:
            store = self.running.enter_context(Store(self.store, "TG1"))
            self.pipeline = Pipeline(self.settings)
            store.commit(resume(self.pipeline, store.load()))
            self.running.callback(self._stop, store)
        return self.pipeline

    def _stop(self, store):
        self.pipeline.finish()
        store.commit(self.pipeline.checkpoint())
        self.pipeline = None

    def _stream(self, data, name):
        pipeline = self._daemon()
        for second in range(data.end - data.start):
            gauges, speed = self._signals(data, data.start + second, data.start + second + 1)
            now_ns = at(data.start + (second + 1) * (1 + data.drift_ppm / 1e6) + 0.02)
            block = Block(
                at(data.start - data.behind_s),
                second,
                second + 1,
                {each: Samples(gauges[each], RATE_HZ, second, "MPa") for each in self.points & {*gauges}},
                process={"speed": Readings(second + speed[0], speed[1], "rpm")} if speed else {},
                stream=name,
                received_ns=now_ns,
            )
            pipeline.feed(block, "zeromq", now_ns=now_ns)
            pipeline.release(now_ns)
