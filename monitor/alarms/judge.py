"""When alarms come and go: by every interval, in the data's own time, and by the figures."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import datetime
from itertools import chain

import numpy as np

from monitor.alarms.annunciator import Annunciator
from monitor.alarms.causes import Limits, figure_causes, sensor_causes, system_causes, vanished_causes
from monitor.alarms.delay import Delay
from monitor.alarms.steps import Levels, Run, Steps
from monitor.records.alarm import AlarmClass, Cause, Level
from monitor.records.faults import Fault, Quality
from monitor.records.figures import Figures
from monitor.records.status import Status
from monitor.records.values import time_ns
from monitor.settings.alarms import AlarmSettings

SAME_RECORDING_NS = 10**9  # late data that begins this near to the end of the last carries on from it

CauseAt = Callable[[int, int], Cause | None]
"""Of a step, given the level that is up."""


class Judge:
    """`points` are the figures as stored, and `limits_mpa` the points' fatigue limits."""

    def __init__(
        self,
        settings: AlarmSettings,
        points: Mapping[str, Figures],
        limits_mpa: Mapping[str, float],
        annunciator: Annunciator,
    ):
        self._delay_s, self._limits = settings.delay_s, Limits(settings, limits_mpa)
        self._annunciator = annunciator
        self._delays = {id: Delay(alarm.cause.level) for id, alarm in annunciator.active.items()}
        """Only of alarms that are up or about to be."""
        self._late: dict[str, tuple[Delay, int]] = {}
        """For late data, each alarm's own delay and where that data ended."""
        self._waiting: dict[str, Cause] = {}
        """Amplitudes whose delay the data has not served yet."""
        self._sensors: dict[str, Cause] = {}
        """What the figures said of each group's sensors last time."""
        self._figured: tuple[object, list[Cause]] = None, []
        """What was last judged, and its causes. Most seconds bring no new figures."""
        self._behind: set[str] = set()
        """Groups whose last data was late, so that their figures may not tell of the present."""
        self._clock_s = 0.0
        self._reached_ns: dict[str, int] = defaultdict(int)
        for point in points.values():
            if point.time:
                self._reach(point.group, time_ns(datetime.fromisoformat(point.time)))

    def _reach(self, group: str, end_ns: int) -> None:
        self._reached_ns[group] = max(self._reached_ns[group], end_ns)

    def update(
        self,
        clock_s: float,
        points: Mapping[str, Figures],
        intervals: Mapping[str, np.ndarray],
        status: Status,
        period_s: float = 0.0,
    ) -> None:
        """`clock_s` is a steady clock, and `period_s` how long data may be on its way here."""
        self._clock_s = clock_s
        steps = Steps(intervals, points, self._limits)
        sensors = {cause.subject: cause for cause in sensor_causes(points)}
        elapsed_ns = np.append(0, np.cumsum(steps.ends_ns - steps.starts_ns))
        covered_s = {}
        for run in steps.runs(self._reached_ns):
            self._judge_amplitude(steps, run)
            self._judge_sensor(steps, run, sensors.get(run.group))
            if run.present < run.end:
                covered_s[run.group] = float(elapsed_ns[run.end] - elapsed_ns[run.present]) / 1e9
                self._reach(run.group, int(steps.ends_ns[run.end - 1]))
                self._behind.discard(run.group)
            else:
                self._behind.add(run.group)
        self._sensors = sensors
        self._judge_figures(points, status, covered_s, period_s)
        self._delays = {id: delay for id, delay in self._delays.items() if not delay.at_rest}
        self._late = {id: late for id, late in self._late.items() if not late[0].at_rest}

    def _judge_amplitude(self, steps: Steps, run: Run) -> None:
        id = f"{run.group}:amplitude"
        if not (run.beyond or id in self._delays or id in self._late):
            return

        def cause_at(step: int, up: int) -> Cause | None:
            return steps.amplitude_cause(run.group, step, up)

        self._follow(id, steps, run, steps.amplitude, cause_at)
        if run.present < run.end:
            self._waiting.pop(id, None)
            if self._delays[id].rising and (cause := cause_at(run.end - 1, self._delays[id].level)):
                self._waiting[id] = cause

    def _judge_sensor(self, steps: Steps, run: Run, figured: Cause | None) -> None:
        id = f"{run.group}:sensor"
        if not (run.faulty or figured or id in self._delays or id in self._late):
            return
        # Some faults, such as an overload, are in the figures and in no interval.
        lasting = figured and run.group in self._sensors and figured.level > steps.sensor[run.end - 1]
        levels = steps.sensor
        if figured and lasting:
            levels = levels.copy()
            levels[run.present : run.end] = levels[run.present : run.end].clip(figured.level)

        def cause_at(step: int, up: int) -> Cause | None:
            return figured if levels[step] > steps.sensor[step] else steps.sensor_cause(run.group, step)

        self._follow(id, steps, run, Levels(levels, levels), cause_at)

    def _follow(self, id: str, steps: Steps, run: Run, levels: Levels, cause_at: CauseAt) -> None:
        """Take one alarm through a group's steps. Causes are costly, and made only where they are news."""
        of_amplitude, annunciator = levels is steps.amplitude, self._annunciator
        span, peak_mpa = slice(run.first, run.end), 0.0
        columns = (steps.starts_ns, steps.ends_ns, steps.peaks_mpa, *levels)
        for step, (start_ns, end_ns, amplitude_mpa, reached, held) in enumerate(
            zip(*(column[span].tolist() for column in columns), strict=True), run.first
        ):
            late = step < run.present
            delay = self._late_delay(id, start_ns, end_ns) if late else self._delay(id)
            was = delay.level
            now = max(reached, min(held, was))
            easing = of_amplitude and now < was and not late
            if easing and steps.unseen(step, annunciator.active[id].cause.points):
                delay.settle(was)
                continue
            delay.see(now, start_ns, (end_ns - start_ns) / 1e9, self._clock_s)
            # A few seconds at the danger level can use up a blade, so it never waits.
            at_once = of_amplitude and was < now == Level.DANGER
            if at_once or delay.served(self._delay_s):
                cause, since_ns = cause_at(step, was), start_ns if at_once else delay.since_ns
                if not late:
                    self._change(id, cause, since_ns)
                elif cause and now > was:
                    annunciator.announce_late(cause, since_ns)
                delay.settle(now)
                peak_mpa = amplitude_mpa
            elif was and now == was and (amplitude_mpa > peak_mpa or step == run.end - 1):
                peak_mpa = amplitude_mpa
                if cause := cause_at(step, was):
                    (annunciator.refresh_late if late else annunciator.refresh)(cause)

    def _delay(self, id: str) -> Delay:
        return self._delays.get(id) or self._delays.setdefault(id, Delay())

    def _late_delay(self, id: str, start_ns: int, end_ns: int) -> Delay:
        delay, ended_ns = self._late.get(id) or (Delay(), start_ns)
        delay = delay if abs(start_ns - ended_ns) <= SAME_RECORDING_NS else Delay()
        self._late[id] = delay, end_ns
        return delay

    def _change(self, id: str, cause: Cause | None, since_ns: int) -> None:
        self._delay(id).settle(cause.level if cause else Level.NORMAL)
        if cause:
            self._annunciator.announce(cause, since_ns)
        else:
            self._annunciator.clear(id, since_ns)

    def _judge_figures(
        self, points: Mapping[str, Figures], status: Status, covered_s: Mapping[str, float], period_s: float
    ) -> None:
        """A figure stands for the data that came with it. Where no more comes, the clock serves its delay."""
        active = {id: alarm.cause for id, alarm in self._annunciator.active.items()}
        raised = {id: cause.level for id, cause in active.items()}
        if (judged := (dict(points), raised)) != self._figured[0]:
            self._figured = judged, [*figure_causes(points, self._limits, raised), *vanished_causes(points)]
        found = chain(
            self._figured[1],
            self._sensors.values(),
            system_causes(status),
            self._waiting.values() if status.stale else (),
        )
        causes, groups = {cause.id: cause for cause in found}, {point.group for point in points.values()}
        for id in dict.fromkeys(chain(causes, self._delays)):
            cause, delay = causes.get(id), self._delay(id)
            group, _, quantity = id.rpartition(":")
            system = (about := cause or active.get(id)) and about.alarm_class is AlarmClass.SYSTEM
            duration_s = 0.0 if system else covered_s.get(group, 0.0)
            if (quantity == "amplitude" and not cause and group in groups) or (
                quantity == "sensor" and duration_s
            ):
                continue  # the intervals have decided
            now = cause.level if cause else Level.NORMAL
            if now < delay.level and not system and (group in self._behind or _unseen(active[id], points)):
                delay.settle(delay.level)
                continue
            silent = system or (quantity == "sensor" and cause and _silent(cause, points))
            dated_ns = time.time_ns() if silent else self._reached_ns[group]
            delay.see(now, dated_ns, duration_s, self._clock_s)
            patience_s = self._delay_s + (0.0 if system or status.stale else period_s)
            if delay.rising is None:
                if cause and cause is not active[id]:
                    self._annunciator.refresh(cause)
            elif (
                ((system or quantity == "flutter") and delay.rising)  # flutter grows within seconds
                or delay.served(self._delay_s)
                or self._clock_s - delay.heard_s >= patience_s
            ):
                self._change(id, cause, delay.since_ns)


def _unseen(cause: Cause, points: Mapping[str, Figures]) -> bool:
    """A blade has not recovered just because its sensor has died."""
    return cause.alarm_class is AlarmClass.MACHINE and any(
        points[id].quality is Quality.BAD and Fault.SILENT_BLADE not in points[id].faults
        for id in cause.points
        if id in points
    )


def _silent(cause: Cause, points: Mapping[str, Figures]) -> bool:
    """The lack of data has no data to be dated by."""
    return any(points[id].faults & Fault.NO_DATA for id in cause.points)
