import numpy as np
import pytest

from monitor.records.events import Event
from monitor.rpc import QueryError
from monitor.serve import latest
from monitor.serve.queries import METHODS


def qualities(plant):
    return {point["quality"] for point in plant.queries.call("life")["points"]}


def test_life_gives_every_point_in_order_or_just_one(plant):
    life = plant.queries.call("life")
    assert [point["id"] for point in life["points"]] == ["g1", plant.awkward, "L0/1/1F"]
    assert (life["machine"], life["stored"], life["stale"]) == ("TG1", True, False)
    (one,) = plant.queries.call("life", ["g1"])["points"]
    assert one["damage"] == pytest.approx(plant.damage)


def test_only_acknowledge_writes():
    assert [name for name, method in METHODS.items() if method.writes] == ["acknowledge"]


def test_history_takes_times_in_any_zone(plant):
    whole = plant.queries.call("history", {"point": "g1", "start": "0001-01-01", "end": "9999-01-01"})
    late = plant.queries.call("history", {"point": "g1", "start": "2026-01-01T01:00:05+01:00"})
    assert sum(whole["damage"]) == pytest.approx(plant.damage)
    assert sum(late["damage"]) == pytest.approx(plant.damage / 2)


def test_histogram_holds_the_damage_and_the_curve_is_basquins(plant):
    histogram = plant.queries.call("histogram", {"point": "g1"})
    assert (histogram["amplitude_mpa"], histogram["count"]) == ([800], [1000])
    assert histogram["damage"] == pytest.approx([plant.damage])
    amplitude = np.array(histogram["curve"]["amplitude_mpa"])
    assert histogram["curve"]["cycles"] == pytest.approx(5e6 * (400 / amplitude) ** 6)
    assert amplitude.max() > 800
    assert plant.queries.call("histogram", {"point": plant.awkward})["count"] == []


def test_the_stores_other_records_are_served(plant):
    call = plant.queries.call
    crossing = {"time": "2026-01-01T00:00:00Z", "point": "L0/1/1F", "engine_order": 3}
    assert call("crossings", {"wheel": "L0"}) == {"crossings": [crossing]}
    assert [event["message"] for event in call("events", {"kind": "crossing"})["events"]] == ["EO 3"]
    assert call("operating_map", {"point": "g1"})["cells"][0]["damage"] == pytest.approx(plant.damage)
    assert [point["id"] for point in call("fleet", {"limit": "2"})["points"]] == ["g1", "L0/1/1F"]


@pytest.mark.parametrize(
    ("method", "params", "code", "says"),
    [
        ("lfe", {}, -32601, "did you mean life?"),
        ("update", {}, -32601, "unknown method"),
        ("life", {"piont": "g1"}, -32602, "did you mean point?"),
        ("life", {"self": 1}, -32602, "unknown parameter"),
        ("life", {"point": "g11"}, -32602, "did you mean g1?"),
        ("life", {"point": ["g1"]}, -32602, "point: "),
        ("status", [1], -32602, "too many"),
        ("history", {}, -32602, "point: Missing"),
        ("history", {"point": "g1", "max_rows": 10**9}, -32602, "max_rows"),
        ("history", {"point": "g1", "start": "yesterday"}, -32602, "start"),
        ("history", {"point": "g1", "start": "2026-02-01", "end": "2026-01-01"}, -32602, "later than"),
        ("crossings", {"wheel": "L1"}, -32602, "unknown wheel"),
        ("acknowledge", {"alarm": "zzz"}, -32602, "known: g1:amplitude"),
        ("acknowledge", {"alarm": "g1:amplitude", "by": "two\nlines"}, -32602, "by: "),
    ],
)
def test_a_mistake_is_named(plant, method, params, code, says):
    with pytest.raises(QueryError) as raised:
        plant.queries.call(method, params)
    assert raised.value.code == code
    assert says in str(raised.value)


def test_an_old_snapshot_is_bad_until_a_new_one_comes(plant):
    plant.advance(age_s=60)
    assert qualities(plant) == {"bad"}
    assert plant.queries.call("status")["stuck"] and plant.queries.call("life")["stale"]
    plant.advance()
    assert qualities(plant) == {"good"}


def test_a_snapshot_grows_old_though_the_wall_clock_is_set_back(plant, monkeypatch):
    plant.advance(age_s=-3600)
    assert qualities(plant) == {"good"}
    monkeypatch.setattr(latest, "STUCK_AFTER_S", 0.0)
    assert qualities(plant) == {"bad"}


def test_stale_data_is_not_good_but_a_finished_recording_is(plant):
    plant.advance(stale=True)
    assert qualities(plant) == {"uncertain"}
    plant.advance(stale=True, ended=True)
    assert qualities(plant) == {"good"}


def test_updates_gives_missed_events_and_admits_what_it_has_forgotten(plant, monkeypatch):
    monkeypatch.setattr(latest, "EVENTS_KEPT", 3)
    first = plant.queries.call("updates")["sequence"]
    for message in "abcd":
        plant.advance(events=[Event(0, "note", "g1", message)])
        plant.queries.call("status")

    def since(sequence):
        update = plant.queries.call("updates", {"since": sequence})
        return "".join(event["message"] for event in update["events"]), update["complete"]

    assert since(first + 1) == ("bcd", True)
    assert since(first + 4) == ("", True)
    assert since(first) == ("bcd", False)
    assert since(first + 99) == ("", False)
