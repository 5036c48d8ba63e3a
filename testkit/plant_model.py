"""Random plant histories, and a plain model of what the books should then say, second by second.

It imports nothing of the product. Each gauge shows one tone, whose damage in a second is
TONE_HZ * (amplitude / LIMIT_MPA) ** EXPONENT / KNEE_CYCLES.
"""

import math
import random
from dataclasses import dataclass, field
from itertools import groupby

TONE_HZ, LIMIT_MPA, KNEE_CYCLES, EXPONENT = 47, 400.0, 5e6, 6
GAUGES, MODE = ("g1", "g2"), "g1/1F"
SLOT_S = 5
"""Everything happens at multiples of this, which is longer than any grace that the product gives."""


@dataclass(frozen=True)
class Truth:
    """What the machine and its sensors did in each second."""

    running: list[bool]
    amplitude_mpa: dict[str, list[float]]
    dead: dict[str, list[bool]]
    speed_failed: list[bool]
    """The speed channel reads 0, whatever the machine does."""


@dataclass(frozen=True)
class Data:
    """A file; or, if `live`, a new stream that arrives as it is measured, stamped by a wrong clock."""

    start: int
    end: int
    gauges: tuple[str, ...]
    speed: bool
    live: bool = False
    behind_s: int = 0
    drift_ppm: int = 0


@dataclass(frozen=True)
class Add:
    point: str


@dataclass(frozen=True)
class Replace:
    point: str


@dataclass(frozen=True)
class Correct:
    action: str
    start: int
    end: int
    point: str | None = None
    factor: float | None = None


@dataclass(frozen=True)
class Undo:
    number: int


Step = Data | Add | Replace | Correct | Undo


@dataclass
class Measured:
    """One second of one point, and the corrections that were made to it, by number."""

    amplitude_mpa: float
    dead: bool
    corrections: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class Totals:
    damage: float
    observed_s: float
    unobserved_s: float


class Books:
    """What can be known from the steps taken so far."""

    def __init__(self, truth, monitored_since):
        self.truth, self.monitored_since, self.now = truth, monitored_since, 0
        self.measured = {"g1": {}}
        """By point and second, all that was ever counted."""
        self.replaced_at = {point: [] for point in (*GAUGES, MODE)}
        self.seen_running, self.seen_standing = set(), set()
        self.corrections, self.undone = {}, set()

    def take(self, step):
        match step:
            case Data():
                self._count(step)
            case Add(point):
                self.measured[point] = {}
            case Replace(point):
                self.replaced_at[point].append(self.now)
            case Correct():
                number = len(self.corrections) + 1
                self.corrections[number] = step
                for seconds in self.under(step.point):
                    for second in range(step.start, step.end):
                        for each in seconds.get(second, []):
                            each.corrections.append(number)
            case Undo(number):
                self.undone.add(number)

    def under(self, name):
        """What the points of this name have measured. A gauge's name takes in its modes."""
        return [seconds for point, seconds in self.measured.items() if name in (point, point.split("/")[0])]

    def _count(self, data):
        truth, self.now = self.truth, max(self.now, data.end)
        for second in range(data.start, data.end):
            if data.speed:
                turning = truth.running[second] and not truth.speed_failed[second]
                (self.seen_running if turning else self.seen_standing).add(second)
            for point, seconds in self.measured.items():
                gauge = point.split("/")[0]
                if gauge in data.gauges and not self.valid(point, second):
                    dead = truth.dead[gauge][second]
                    amplitude_mpa = 0.0 if dead else truth.amplitude_mpa[gauge][second]
                    seconds.setdefault(second, []).append(Measured(amplitude_mpa, dead))
                    if amplitude_mpa:
                        self.seen_running.add(second)

    def _in_force(self, measured, action):
        numbers = set(measured.corrections) - self.undone
        return [self.corrections[n] for n in numbers if self.corrections[n].action == action]

    def valid(self, point, second):
        """What was measured then and is not struck out."""
        return [each for each in self.measured[point].get(second, []) if not self._in_force(each, "strike")]

    def _state(self, second):
        for number, said in reversed(self.corrections.items()):
            if number not in self.undone and not said.point and said.start <= second < said.end:
                return said.action
        if second in self.seen_running:
            return "running"
        return "standstill" if second in self.seen_standing else "unknown"

    def charged(self):
        """The seconds that count as running: unknown ones do, unless they lie between two standstills."""
        runs = [(state, list(seconds)) for state, seconds in groupby(range(self.now), self._state)]
        states, found = [None, *(state for state, _ in runs), None], set()
        for before, (state, seconds), after in zip(states, runs, states[2:], strict=False):
            if state == "running" or (state == "unknown" and not before == after == "standstill"):
                found.update(seconds)
        return found

    def lives(self):
        """The totals of every life, by its id: g1@1 is the first that was replaced, and g1 the present."""
        charged, found = self.charged(), {}
        for point in self.measured:
            edges = [0, *self.replaced_at[point], self.now]
            for n in range(1, len(edges)):
                name = point if n == len(edges) - 1 else f"{point}@{n}"
                found[name] = self._totals(point, range(edges[n - 1], edges[n]), charged)
        return found

    def _totals(self, point, seconds, charged):
        damage, observed_s, unobserved_s = 0.0, 0, 0
        for second in seconds:
            seen = [each for each in self.valid(point, second) if not each.dead]
            for each in seen:
                factor = math.prod(scale.factor for scale in self._in_force(each, "scale"))
                damage += TONE_HZ * (factor * each.amplitude_mpa / LIMIT_MPA) ** EXPONENT / KNEE_CYCLES
            if second in charged:
                observed_s += bool(seen)
                unobserved_s += not seen and second >= self.monitored_since
        return Totals(damage, observed_s, unobserved_s)

    def true_faults(self, point):
        """For how many seconds each of these faults had a cause. A standing blade gives only noise."""
        seconds = self.measured[point.split("@")[0]]
        return {
            "flat_line": sum(each[0].dead for each in seconds.values()),
            "only_noise": sum(not self.truth.running[second] for second in seconds),
            "speed_conflict": sum(self.truth.running[second] for second in self.seen_standing),
        }


@dataclass(frozen=True)
class History:
    truth: Truth
    monitored_since: int
    steps: list[Step]
    lives: dict[str, Totals]
    true_faults: dict[str, dict[str, int]]


def history(seed):
    """Time goes by in slots. Each one's data comes at once, late, in parts or never; and people act."""
    dice = random.Random(seed)
    slots = dice.randint(4, 7)
    books, steps, late = Books(_truth(dice, slots), SLOT_S * dice.choice([0, 0, 0, 2])), [], []

    def take(step):
        if step:
            steps.append(step)
            books.take(step)

    for start in range(0, slots * SLOT_S, SLOT_S):
        end, fate = start + SLOT_S, dice.random()
        gauges, speed = dice.choice([GAUGES, GAUGES, GAUGES, ("g1",)]), dice.random() < 0.75
        if fate < 0.3 or not start:
            take(Data(start, end, gauges, speed))
        elif fate < 0.6:
            take(_live(dice, books, Data(start, end, gauges, speed)))
        elif fate < 0.8:
            late.append(Data(start, end, gauges, speed))
        if dice.random() < 0.6:
            take(_deed(dice, books))
    late += [_archive(dice, books) for _ in range(dice.randint(0, 2))]
    dice.shuffle(late)
    for data in late:
        take(data)
        if dice.random() < 0.3:
            take(_deed(dice, books))
    lives = books.lives()
    faults = {name: books.true_faults(name) for name in lives}
    return History(books.truth, books.monitored_since, steps, lives, faults)


def _truth(dice, slots):
    def by_slot(values):
        return [value for value in values for _ in range(SLOT_S)]

    def spell(chance):
        first = dice.randrange(1, slots) if dice.random() < chance else slots
        last = first + dice.randint(0, 2)
        return by_slot(first <= slot <= last for slot in range(slots))

    running = [True]
    while len(running) < slots:
        running.append(running[-1] != (dice.random() < 0.3))
    amplitudes = {gauge: by_slot(dice.uniform(250, 350) * turns for turns in running) for gauge in GAUGES}
    return Truth(by_slot(running), amplitudes, {gauge: spell(0.25) for gauge in GAUGES}, spell(0.1))


def _live(dice, books, data):
    """A clock that is behind is known to be so only where its stamps fall on other data."""
    behind_s = dice.choice([0, 0, 3, 8])
    stamps = range(data.start - behind_s, data.start)
    if not all(books.valid("g1", second) and not books.truth.dead["g1"][second] for second in stamps):
        behind_s = 0
    return Data(data.start, data.end, data.gauges, data.speed, True, behind_s, dice.choice([0, -100, 100]))


def _period(dice, books):
    return sorted(dice.sample(range(0, books.now + 1, SLOT_S), 2))


def _archive(dice, books):
    """Any period again, or the historian's speed alone."""
    gauges = dice.choice([GAUGES, GAUGES, ()])
    return Data(*_period(dice, books), gauges, not gauges or dice.random() < 0.5)


def _deed(dice, books):
    """Something that an engineer may do now, or None if the dice chose what cannot be done."""
    point, (start, end) = dice.choice(list(books.measured)), _period(dice, books)
    has_data = any(books.valid(point, second) for second in range(start, end))
    match dice.choice(["add", "add", "replace", "strike", "scale", "declare", "undo", "undo"]):
        case "add":
            point = dice.choice(["g2", MODE])
            return None if point in books.measured else Add(point)
        case "replace" if point == "g2" or MODE not in books.measured:
            return None if books.now in books.replaced_at[point] else Replace(point)
        case "strike" if has_data:
            return Correct("strike", start, end, point)
        case "scale" if has_data:
            return Correct("scale", start, end, point, dice.choice([0.8, 1.25]))
        case "declare":
            action = "running" if books.truth.running[start] else "standstill"
            return Correct(action, start, start + SLOT_S)
        case "undo" if numbers := sorted(set(books.corrections) - books.undone):
            number = dice.choice(numbers)
            said = books.corrections[number]
            refilled = any(len(each) > 1 for seconds in books.under(said.point) for each in seconds.values())
            return None if said.action == "strike" and refilled else Undo(number)
    return None
