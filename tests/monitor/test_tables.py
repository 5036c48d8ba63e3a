import io
import math

import pytest
from rich.console import Console

from monitor.cli.tables import life_table
from monitor.records.wording import duration_text, life_text


@pytest.mark.parametrize(
    ("hours", "text"),
    [
        (None, "unknown"),
        (1 / 3600, "1 second"),
        (0.025, "90 seconds"),
        (1.5, "90 minutes"),
        (36, "36 hours"),
        (151.7, "6.3 days"),
        (8766, "365 days"),
        (8766 * 42.4, "42 years"),
        (1e308, "over 1,000 years"),
    ],
)
def test_a_duration_is_said_as_a_person_would(hours, text):
    assert duration_text(hours) == text


def test_a_life_may_be_unknown_unlimited_or_used_up():
    assert (life_text(None), life_text(math.inf), life_text(0)) == ("unknown", "no damage seen", "used up")


def point(id, life_h, **more):
    common = {"kind": "gauge", "damage": 1.23e-10, "cycles": 812_323.5, "observed_s": 65.5, "quality": "good"}
    return (
        {
            "id": id,
            "group": id,
            "faults": [],
            "residual_life_h": life_h,
            "max_amplitude_mpa": 503.0,
            "frequency_hz": 127.0,
        }
        | common
        | more
    )


def printed(points):
    console = Console(file=io.StringIO(), width=80)
    console.print(life_table({"machine": "[/TG1]", "points": points}))
    return console.file.getvalue()


def test_a_wheel_fits_a_screen_worst_first_and_its_dead_blade_is_still_named():
    blades = [point(f"L0/{n}/1F", 1e9 / n**4, kind="blade", wheel="L0") for n in range(1, 61)]
    blades[0] |= {"residual_life_h": None, "quality": "bad", "reason": "the probes are silent"}
    text = printed([point("g1", 1e9, quality="uncertain", reason="drift"), *blades])
    assert text.index("L0/60/1F") < text.index("L0/59/1F") < text.index("g1")
    assert "52 more" in text and "L0/1/1F: bad: the probes are silent" in text
    assert len(text.splitlines()) < 24 and "…" not in text


def test_names_stay_text_and_a_dead_gauge_has_no_clean_bill():
    text = printed([point("[red]g[/]", None, quality="bad", reason="[/flat]")])
    assert all(word in text for word in ("[/TG1]", "[red]g[/]", "[/flat]", "unknown"))
