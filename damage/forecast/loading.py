"""What a point has seen in one operating state, in a record of fixed size that block edges do not change.

Amplitudes fall in 16 classes an octave, which are the leading bits of their floating-point numbers. A record
holds the eight octaves up to its largest, and all that is smaller shares its first class.
"""

import numpy as np

from damage.jit import add_to_row, inline, kernel, unsigned

CLASSES, CLASS_SHIFT = 128, 48
SMALLEST_MPA, LARGEST_MPA = 2.0**-20, 2.0**20
FIRST_CLASS = int(np.float64(SMALLEST_MPA).view(np.int64) >> CLASS_SHIFT)
ALL_CLASSES = 16 * 40 + 1
LEVELS = 22  # blocks of 1, 2, 4 … intervals, up to 24 days of seconds
EVENT_RATIO = 1.5  # an event ends once the amplitude has fallen by this factor, and the next begins likewise

LOADING = np.dtype(
    [
        ("state", "i8"),
        ("lowest", "i8"),  # its first class, among all
        ("seconds", "f8"),
        ("load_mw_s", "f8"),
        ("visits", "f8"),
        ("weight", "f8"),  # the sum of the cycles' amplitudes²
        ("weighted_mean", "f8"),
        ("pairs", "f8"),  # of intervals in a row, with the sums of the logarithms x and y of their amplitudes
        ("x_plus_y", "f8"),
        ("squares", "f8"),
        ("products", "f8"),
        ("looks", "i8"),  # intervals in the Haar pyramid of those logarithms
        ("looked_s", "f8"),
        ("blocks", "f8", LEVELS),  # the sum of the block that waits for its twin
        ("contrasts", "f8", LEVELS),  # the sum of the squared wavelet coefficients
        ("cycles", "f8", CLASSES),
        ("damage", "f8", CLASSES),
        ("maxima", "u4", CLASSES),  # the amplitude of each interval
        ("events", "u4", CLASSES),  # and of each that was the highest of its event
    ]
)
COLUMNS = ("cycles", "damage", "maxima", "events")
RUN = np.dtype(
    [(name, "f8") for name in ("weight", "weighted_mean", "last_log", "extreme_mpa")]
    + [(name, "i8") for name in ("last_state", "extreme_state", "falling")]
)
"""Where a stream of intervals has got to. The first two are of the interval that is still open."""
NO_STATE = -1
NO_OPEN_CLASSES = np.empty((0, 3))


def new_run() -> np.ndarray:
    return np.array([(0, 0, 0, 0, NO_STATE, NO_STATE, 0)], RUN)


def class_edges_mpa(first: int, count: int) -> np.ndarray:
    return (np.arange(first, first + count + 1) + FIRST_CLASS << CLASS_SHIFT).view(np.float64)


def class_centres_mpa(classes: np.ndarray) -> np.ndarray:
    low, high = ((classes + FIRST_CLASS + step << CLASS_SHIFT).view(np.float64) for step in (0, 1))
    return np.sqrt(low * high)


def classes_of(amplitude_mpa: np.ndarray) -> np.ndarray:
    return (np.clip(amplitude_mpa, SMALLEST_MPA, LARGEST_MPA).view(np.int64) >> CLASS_SHIFT) - FIRST_CLASS


@inline
def _class_of(amplitude_mpa: float) -> np.int64:
    bounded = min(max(amplitude_mpa, SMALLEST_MPA), LARGEST_MPA)
    return (np.float64(bounded).view(np.int64) >> CLASS_SHIFT) - FIRST_CLASS


@inline
def _shift(column: np.ndarray, by: int) -> None:
    for n in range(1, CLASSES):
        moved, column[n] = column[n], 0
        column[max(n - by, 0)] += moved


@kernel
def _make_room(record: np.void, highest: int) -> None:
    by = highest - (record["lowest"] + CLASSES - 1)
    if by > 0:
        _shift(record["cycles"], by)
        _shift(record["damage"], by)
        _shift(record["maxima"], by)
        _shift(record["events"], by)
        record["lowest"] += by


@inline
def _place_of(table: np.ndarray, state: int) -> int:
    for place in range(len(table)):
        if table[place]["state"] == state:
            return place
    return -1


@inline
def _follow_events(table: np.ndarray, run: np.ndarray, state: int, amplitude_mpa: float) -> None:
    now = run[0]
    fallen = now.falling == 0 and amplitude_mpa * EVENT_RATIO < now.extreme_mpa
    risen = now.falling == 1 and amplitude_mpa >= EVENT_RATIO * now.extreme_mpa
    further = (amplitude_mpa < now.extreme_mpa) == (now.falling == 1)
    place = _place_of(table, now.extreme_state)
    if fallen and place >= 0:
        record = table[place]
        record.events[max(_class_of(now.extreme_mpa) - record.lowest, 0)] += 1
    if fallen or risen:
        now.falling = 1 - now.falling
    if fallen or risen or further:
        now.extreme_mpa = amplitude_mpa
        now.extreme_state = state


@inline
def _add_look(record: np.void, log: float, seconds: float) -> None:
    total = log
    for level in range(LEVELS):
        if not record["looks"] >> level & 1:
            record["blocks"][level] = total
            break
        record["contrasts"][level] += (total - record["blocks"][level]) ** 2 / (2 << level)
        total += record["blocks"][level]
    record["looks"] += 1
    record["looked_s"] += seconds


@kernel
def visited(states: np.ndarray) -> np.ndarray:
    """The states of intervals, once for each visit."""
    found, size = np.empty(len(states), np.int64), 0
    for state in states:
        if state != NO_STATE and not (size and state == found[size - 1]):
            found[size], size = state, size + 1
    return found[:size]


@kernel
def add_loading(
    table: np.ndarray,
    run: np.ndarray,
    open_classes: np.ndarray,
    amplitude: np.ndarray,
    mean: np.ndarray,
    count: np.ndarray,
    damage: np.ndarray,
    ends: np.ndarray,
    states: np.ndarray,
    seconds: np.ndarray,
    maxima_mpa: np.ndarray,
    loads_mw: np.ndarray,
) -> np.ndarray:
    """Add intervals, whose cycles end at `ends`, to the records of their states, which `table` must hold.

    Gives the class, count and damage of the cycles after the last, which are the next call's `open_classes`.
    """
    now, sums = run[0], np.zeros((ALL_CLASSES, 2))
    low, high, start = ALL_CLASSES, -1, 0
    for row in open_classes:
        sums[int(row[0]), 0], sums[int(row[0]), 1] = row[1], row[2]
        low, high = min(low, int(row[0])), max(high, int(row[0]))
    for k in range(len(ends) + 1):
        end, weight, weighted_mean = ends[k] if k < len(ends) else len(count), now.weight, now.weighted_mean
        for i in range(unsigned(start), unsigned(end)):
            if count[i] > 0:
                n = _class_of(amplitude[i])
                add_to_row(sums, n, (count[i], damage[i]), 1.0)
                low, high, power = min(low, n), max(high, n), count[i] * amplitude[i] ** 2
                weight, weighted_mean = weight + power, weighted_mean + power * mean[i]
        now.weight, now.weighted_mean, start = weight, weighted_mean, end
        if k == len(ends):
            break
        if states[k] != NO_STATE:
            record, top = table[_place_of(table, states[k])], _class_of(maxima_mpa[k])
            _make_room(record, max(high, top))
            lowest = record.lowest
            for n in range(low, high + 1):
                record.cycles[unsigned(max(n - lowest, 0))] += sums[unsigned(n), 0]
                record.damage[unsigned(max(n - lowest, 0))] += sums[unsigned(n), 1]
            record.maxima[max(top - record.lowest, 0)] += 1
            record.seconds += seconds[k]
            record.load_mw_s += 0.0 if np.isnan(loads_mw[k]) else seconds[k] * loads_mw[k]
            record.weight += weight
            record.weighted_mean += weighted_mean
            log = np.log(max(maxima_mpa[k], SMALLEST_MPA))
            _add_look(record, log, seconds[k])
            if states[k] == now.last_state:
                record.pairs += 1
                record.x_plus_y += log + now.last_log
                record.squares += log**2 + now.last_log**2
                record.products += log * now.last_log
            else:
                record.visits += 1
            now.last_log = log
            _follow_events(table, run, states[k], maxima_mpa[k])
        for n in range(low, high + 1):
            sums[unsigned(n), 0] = sums[unsigned(n), 1] = 0.0
        low, high, now.weight, now.weighted_mean, now.last_state = ALL_CLASSES, -1, 0.0, 0.0, states[k]
    left, size = np.empty((max(high + 1 - low, 0), 3)), 0
    for n in range(low, high + 1):
        if sums[n, 0] > 0:
            left[size, 0], left[size, 1], left[size, 2] = n, sums[n, 0], sums[n, 1]
            size += 1
    return left[:size].copy()


def add_classes(record: np.ndarray, classes: np.ndarray, **columns: np.ndarray) -> None:
    """Add to the columns of a record, which is an array of one, in these classes."""
    if len(classes):
        _make_room(record[0], int(classes.max()))
        places = np.maximum(classes - record["lowest"][0], 0)
        for name, values in columns.items():
            record[name][0] += np.bincount(places, values, CLASSES).astype(record[name].dtype)


def take_classes(record: np.ndarray, first: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Remove a record's classes from this one up, among all, and give them as `add_classes` takes them."""
    places = np.arange(max(first - record["lowest"][0], 0), CLASSES)
    places = places[(record["cycles"][0] + record["maxima"][0] + record["events"][0])[places] > 0]
    taken = {name: record[name][0, places].astype(float) for name in COLUMNS}
    for name in COLUMNS:
        record[name][0, places] = 0
    return places + record["lowest"][0], taken


def pooled(records: list[np.ndarray]) -> np.ndarray:
    """Its wander is that of the first."""
    whole = records[0].copy()
    for record in records[1:]:
        columns = {name: record[name][0] for name in COLUMNS}
        add_classes(whole, record["lowest"][0] + np.arange(CLASSES), **columns)
        for name in (
            "seconds",
            "load_mw_s",
            "visits",
            "weight",
            "weighted_mean",
            "pairs",
            "x_plus_y",
            "squares",
            "products",
        ):
            whole[name] += record[name]
    return whole


def top_class(record: np.ndarray) -> int:
    """Among all: that of its largest vibration. A larger cycle spans intervals, as a start does."""
    reached = np.flatnonzero(record["maxima"][0] + record["events"][0])
    reached = reached if len(reached) else np.flatnonzero(record["cycles"][0])
    return int(record["lowest"][0] + reached.max(initial=0))
