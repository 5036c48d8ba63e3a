import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from acquisition.block import Block, InputError, Samples
from monitor.pipeline.pipeline import Pipeline
from testkit.continuous import blade_spectrum, reference_damage, sample, true_extremes
from testkit.gauges import blade, block, counted, figures, settings

TIME_S = np.arange(10_000) / 1000
SINE = 420 * np.sin(2 * np.pi * 127 * TIME_S)
SINE_DAMAGE = 1270 * (420 / 400) ** 6 / 5e6
GOODMAN = "mean_stress_limit_mpa = 1000.0"
MODES = """
[[gauges.modes]]
name = "1F"
material = "steel"
band_hz = [70.0, 120.0]
stress_ratio = 2.0
[[gauges.modes]]
name = "2F"
material = "steel"
band_hz = [150.0, 220.0]
"""


def test_a_sine_gives_the_closed_form_life():
    found = figures(block(SINE), gauge="k_d = 0.8\nearlier_damage = 0.3")
    assert found["damage"] == pytest.approx(SINE_DAMAGE, rel=2e-3)
    assert found["residual_life_h"] == pytest.approx(
        (0.5 - SINE_DAMAGE) / (SINE_DAMAGE / 10) / 3600, rel=2e-3
    )
    assert found["frequency_hz"] == pytest.approx(127, abs=0.1)
    assert found["max_amplitude_mpa"] == pytest.approx(420, rel=1e-4)
    assert (found["observed_s"], found["quality"]) == (pytest.approx(10), "good")


@pytest.mark.parametrize("mean", [0, 200])
@pytest.mark.parametrize("modes", [[(127, 100)], [(127, 150)], [(93, 120), (181, 60)]])
def test_damage_is_that_of_the_continuous_signal(modes, mean):
    spectrum = blade_spectrum(65.536, modes, seed=5)
    found = figures(block(sample(spectrum, 65.536, 1000) + mean), material=GOODMAN)
    truth = reference_damage(true_extremes(spectrum, 65.536) + mean, strength_mpa=1000)
    assert found["damage"] == pytest.approx(truth, rel=0.02, abs=0)
    assert found["frequency_hz"] == pytest.approx(modes[0][0], abs=1)
    assert found["quality"] == "good"


def test_noise_on_finely_sampled_crests_does_not_raise_the_frequency():
    noisy = blade(5, rate_hz=50_000) + np.random.default_rng(0).normal(300, 5, 250_000)
    assert figures(block(noisy, rate_hz=50_000))["frequency_hz"] == pytest.approx(127, abs=0.5)


def test_each_mode_feeds_its_own_point():
    two = 210 * np.sin(2 * np.pi * 93 * TIME_S) + 420 * np.sin(2 * np.pi * 181 * TIME_S)
    _, first, second = (point.figures.json for point in counted(block(two), gauge=MODES).points)
    assert (first["id"], first["frequency_hz"]) == ("g1/1F", pytest.approx(93, abs=0.2))
    assert first["damage"] == pytest.approx(SINE_DAMAGE * 93 / 127, rel=0.02)
    assert second["damage"] == pytest.approx(SINE_DAMAGE * 181 / 127, rel=0.02)


@hypothesis_settings(max_examples=15)
@given(st.lists(st.integers(1, 7999), max_size=6).map(sorted), st.sampled_from(["rainflow", "extrema"]))
def test_neither_block_edges_nor_restarts_change_a_bit(cuts, counting):
    values = blade(8, modes=[(93, 100), (181, 100)]).astype(np.float32)
    values[[1500, 4000]], values[6000:6100] = 5000, np.nan
    speed = (np.arange(16) / 2, np.linspace(0, 3000, 16))
    parts = {"gauge": f'counting = "{counting}"\nmean_stress_mpa = 100.0\n{MODES}', "material": GOODMAN}
    whole, saved, rows = counted(block(values, speed=speed), **parts), None, b""
    for start, end in zip([0, *cuts], [*cuts, len(values)], strict=True):
        pipeline = Pipeline(settings(**parts))
        if saved:
            pipeline.restore(saved)
        pipeline.feed(block(values[start:end], start / 1000, speed=speed))
        if end == len(values):
            pipeline.finish()
        saved = pipeline.checkpoint()
        rows += bytes(saved.intervals.get("g1/2F", b""))
    assert [point.figures.json for point in saved.points] == [point.figures.json for point in whole.points]
    assert rows == bytes(whole.intervals["g1/2F"])


def test_the_trend_of_a_ring_down_holds_its_damage():
    checkpoint = counted(block(SINE * np.exp(-TIME_S / 20)))
    assert checkpoint.intervals["g1"]["damage"].sum() == pytest.approx(
        checkpoint.points[0].figures.json["damage"]
    )


def test_the_recent_rate_follows_a_change():
    found = figures(block(np.concatenate([SINE / 10] * 9 + [SINE])), machine="recent_h = 0.0003")
    assert found["recent_life_h"] == pytest.approx(10 / SINE_DAMAGE / 3600, rel=0.02)
    assert found["residual_life_h"] == pytest.approx(100 / SINE_DAMAGE / 3600, rel=0.02)


def test_mean_stress_goes_with_the_square_of_speed():
    found = figures(block(SINE, speed=([0], [1500])), gauge="mean_stress_mpa = 800.0", material=GOODMAN)
    assert found["damage"] == pytest.approx(SINE_DAMAGE / 0.8**6, rel=2e-3)


def test_a_start_and_stop_is_one_large_cycle():
    found = figures(block(SINE / 1e6, speed=([0, 3, 7], [0, 3000, 0])), gauge="mean_stress_mpa = 800.0")
    assert found["damage"] == pytest.approx(1 / 5e6, rel=1e-3)


def test_an_overloaded_mean_is_reported():
    found = figures(block(SINE + 1000), material=GOODMAN)
    assert (found["quality"], found["residual_life_h"]) == ("bad", 0)
    assert "overload" in found["reason"]


def test_a_gap_is_charged_at_the_observed_rate_and_shown_apart():
    checkpoint = counted(block(SINE), block(SINE, 30))
    found = checkpoint.points[0].figures.json
    assert (found["observed_s"], found["unobserved_s"]) == pytest.approx((20, 20))
    assert (found["damage"], found["unobserved_damage"]) == pytest.approx((2 * SINE_DAMAGE,) * 2, rel=2e-3)
    assert found["quality"] == "uncertain"
    assert [event.kind for event in checkpoint.events] == ["gap"]


def test_standstill_is_neither_observed_nor_a_gap():
    speed = ([0, 5.75, 1000, 1002.75], [3000, 0, 0, 3000])
    found = figures(block(SINE / 20, speed=speed), block(SINE / 20, 1000, speed=speed))
    assert (found["observed_s"], found["unobserved_s"]) == pytest.approx((13, 0))


def test_time_is_counted_once_and_a_late_block_fills_its_gap():
    found = figures(block(SINE), block(SINE, 20), block(np.tile(SINE, 2), 5), block(SINE))
    assert (found["observed_s"], found["unobserved_s"]) == pytest.approx((30, 0))
    assert found["damage"] == pytest.approx(3 * SINE_DAMAGE, rel=2e-3)


@pytest.mark.parametrize("step_s", [-3600, 0, 3600])
def test_a_live_clock_that_steps_changes_no_damage(step_s):
    found = figures(block(SINE, stream="first"), block(SINE, 10 + step_s, stream="second"))
    assert found["damage"] == pytest.approx(2 * SINE_DAMAGE, rel=2e-3)


@pytest.mark.parametrize("spike", [[3000], [-2500, 2500], [1e9], [np.inf]])
def test_a_spike_is_set_aside_and_reported(spike):
    values = SINE.copy()
    values[5000 : 5000 + len(spike)] = spike
    found = figures(block(values))
    assert found["damage"] == pytest.approx(SINE_DAMAGE, rel=3e-3)
    assert found["quality"] == "uncertain"
    assert "spike" in found["reason"] or "set aside" in found["reason"]


@pytest.mark.parametrize("decay_s", [0.01, 2.6])
def test_an_overload_that_rings_is_counted(decay_s):
    after = np.maximum(TIME_S - 5, 0)
    values = SINE / 20 + 3000 * np.sin(2 * np.pi * 127 * after) * np.exp(-after / decay_s)
    found = figures(block(values), gauge='peaks = "sampled"')
    assert found["damage"] == pytest.approx(reference_damage(values))
    assert found["quality"] == "good"


def test_a_last_sample_that_may_be_a_spike_waits_for_the_next():
    pipeline = Pipeline(settings())
    pipeline.feed(block(np.append(SINE, 9000)))
    assert pipeline.checkpoint().points[0].figures.json["max_amplitude_mpa"] < 421


@pytest.mark.parametrize(
    ("values", "quality", "reason"),
    [
        (np.append(SINE, np.full(3000, 7.0)), "bad", "flat line"),
        (np.append(SINE, np.full(3000, np.nan)), "bad", "no data"),
        (np.clip(SINE, -350, 350), "uncertain", "clipping"),
        (SINE / 10 + 40 * TIME_S, "uncertain", "drift"),
        (420 * np.sin(2 * np.pi * 440 * TIME_S), "uncertain", "too few samples"),
    ],
)
def test_a_sick_sensor_never_reads_as_a_healthy_blade(values, quality, reason):
    found = figures(block(values))
    assert found["quality"] == quality
    assert reason in found["reason"]
    assert found["observed_s"] < 11


@pytest.mark.parametrize(("frequency_hz", "rate_hz"), [(100, 1000), (125, 1000), (127, 50_000)])
def test_a_healthy_quantised_sine_is_not_called_clipped(frequency_hz, rate_hz):
    values = np.round(4000 * np.sin(2 * np.pi * frequency_hz * np.arange(3 * rate_hz) / rate_hz)).astype(
        np.int16
    )
    assert figures(block(values, rate_hz=rate_hz), gauge="mpa_per_unit = 0.1")["quality"] == "good"


def test_strain_is_turned_into_stress_and_an_unknown_unit_is_refused():
    found = figures(block(SINE * 5, unit="µm/m"), material="youngs_modulus_mpa = 200000.0")
    assert found["damage"] == pytest.approx(SINE_DAMAGE, rel=2e-3)
    with pytest.raises(InputError, match="furlong"):
        figures(block(SINE, unit="furlong"))


def test_a_last_scrap_of_an_interval_neither_looks_like_drift_nor_hides_a_dead_sensor():
    sine = 500 * np.cos(np.pi * np.arange(4001) / 10)
    for values, quality, amplitude in ((sine, "good", 500), (0 * sine, "bad", 0)):
        found = figures(Block(0, 0.0, 4.001, {"g1": Samples(values, 1000.0, 0.0, "MPa")}))
        assert (found["quality"], found["amplitude_mpa"]) == (quality, amplitude)


def test_reaching_the_end_of_an_integer_converter_is_clipping():
    counts = np.clip(SINE * 80, -32768, 32767).astype(np.int16)
    clipped = Block(0, 0.0, 10.0, {"g1": Samples(counts, 1000.0, 0.0)})
    assert figures(clipped, gauge="mpa_per_unit = 0.0125")["faults"] == ["clipping"]
