"""NI's real client against a stand-in for its server."""

import threading
from contextlib import closing
from itertools import islice

import numpy as np
import pytest

from acquisition.live import ni_grpc, nidaqmx
from testkit.ni_stand_in import Device, serving

GAUGE = {"name": "g1", "input": "Dev1/ai0", "bridge": "quarter-1", "range_strain": 0.01, "excitation_v": 2.0}
GAUGE |= {"gauge_factor": 2.1, "resistance_ohm": 120.0, "poisson_ratio": 0.3}
READ = np.ones(100)


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(nidaqmx, "RETRY_S", 0.01)


def blocks(address, owner="TG1"):
    return closing(nidaqmx.NidaqmxSource(1000.0, [GAUGE], [], address, owner).blocks(threading.Event()))


def test_an_unanswered_read_is_trouble_and_acquisition_starts_again(monkeypatch):
    monkeypatch.setattr(ni_grpc, "READ_MARGIN_S", 0.5)
    with serving(Device([([], None), (READ, None)])) as address, blocks(address) as given:
        assert "DEADLINE_EXCEEDED" in next(given).notes[0]
        assert next(given).sampled


def test_a_read_may_be_larger_than_four_mebibytes():
    with serving(Device([(np.ones(600_000), -50103)], rate_hz=6e6)) as address, blocks(address) as given:
        assert next(given).end_s == pytest.approx(0.1)


def test_an_error_keeps_its_property_and_code_and_is_noted_once():
    text = "Value is not supported.\nProperty: DAQmx_AI_Excit_Val\n\nTask Name: {task}\n\nStatus Code: {code}"
    device = Device([([], -200077), ([], -200077), (READ, -50103)], error_text=text)
    with serving(device) as address, blocks(address) as given:
        error, data = islice(given, 2)
    assert error.notes == (
        "NI-DAQmx: Value is not supported; Property: DAQmx_AI_Excit_Val; Status Code: -200077",
    )
    assert data.sampled


def test_a_session_that_was_left_behind_is_cleared_by_its_owner_alone():
    device = Device([(READ, -50103)] * 2)
    with serving(device) as address:
        with blocks(address) as abandoned, blocks(address, "TG2") as other, blocks(address) as restarted:
            assert next(abandoned).sampled
            assert "reserved" in next(other).notes[0]
            assert next(restarted).sampled
        assert not device.sessions
