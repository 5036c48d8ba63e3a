"""Replay leaves the samples of several gauges in their file, for each thread to read its own."""

import h5py
import numpy as np
import pytest

from acquisition.block import InputError
from monitor.offline import replay
from monitor.offline.replay import replay_files
from monitor.sources import files
from testkit.continuous import blade_spectrum, reference_damage, sample, true_extremes
from testkit.recordings import gauge_settings, write_gauges

SECONDS = 30
SPECTRA = [blade_spectrum(SECONDS, [(127.0, 120.0 + 20 * n)], seed=n) for n in range(3)]


@pytest.fixture(autouse=True)
def short_blocks(monkeypatch):
    monkeypatch.setattr(files, "BULK_SAMPLES", 4096)


def written(path, channels, minute, **storage):
    table = {f"g{n}": sample(SPECTRA[n], SECONDS, 1000) for n in channels}
    if path.suffix == ".csv":
        columns = np.column_stack([np.arange(1000 * SECONDS) / 1000, *table.values()])
        header = ",".join(["time [s]", *(f"{name} [MPa]" for name in table)])
        np.savetxt(path, columns, "%.6f", ",", header=header, comments="")
        return path
    with h5py.File(write_gauges(path, np.empty(0), 1000, channels=0), "r+") as file:
        file.attrs["start_time"] = f"2026-01-01T00:{minute:02}:00Z"
        for name, values in table.items():
            data = file.create_dataset(f"sampled/{name}", data=values, **storage)
            data.attrs.update(sample_rate_hz=1000, unit="MPa")
    return path


@pytest.mark.parametrize(
    "layout",
    [{"a.h5": [0, 1, 2]}, {"a.csv": [0, 1, 2]}, {"a.h5": [0], "b.h5": [1, 2]}, {"a.h5": [0, 1], "b.h5": [2]}],
)
def test_any_number_of_cores_gives_each_gauge_its_own_damage(tmp_path, monkeypatch, layout):
    paths, results = [written(tmp_path / name, channels, 0) for name, channels in layout.items()], []
    for cores in (1, 2, 8):
        monkeypatch.setattr(replay, "_cores", lambda cores=cores: cores)
        results.append(replay_files(paths, gauge_settings(3)))
    assert results[0] == results[1] == results[2]
    truths = [reference_damage(true_extremes(spectrum, SECONDS)) for spectrum in SPECTRA]
    assert [point["damage"] for point in results[0]["points"]] == pytest.approx(truths, rel=0.01)


def test_a_file_that_is_damaged_further_on_is_named_and_nothing_is_stored(tmp_path):
    path = written(tmp_path / "packed.h5", [0, 1], 0, chunks=(1000,), compression="gzip")
    whole = path.read_bytes()
    with h5py.File(path) as file:
        offset = file["sampled/g1"].id.get_chunk_info(20).byte_offset
    path.write_bytes(whole[:offset] + bytes(64) + whole[offset + 64 :])
    with pytest.raises(InputError, match=r"packed\.h5: cannot read it"):
        replay_files([path], gauge_settings(2), tmp_path / "var")
    later = written(tmp_path / "later.h5", [0, 1], 1)
    points = replay_files([later], gauge_settings(2), tmp_path / "var")["points"]
    assert [point["observed_s"] for point in points] == [SECONDS, SECONDS]


def test_committing_on_the_way_changes_no_figure(tmp_path, monkeypatch):
    paths = [written(tmp_path / "a.h5", [0, 1], 0)]
    at_once = replay_files(paths, gauge_settings(2), tmp_path / "one")
    monkeypatch.setattr(replay, "COMMIT_EVERY_CLASSES", 100)
    assert replay_files(paths, gauge_settings(2), tmp_path / "other") == at_once


@pytest.mark.parametrize("cores", [1, 2])
def test_a_file_is_closed_when_its_replay_fails(tmp_path, monkeypatch, cores):
    monkeypatch.setattr(replay, "_cores", lambda: cores)
    path = written(tmp_path / "a.h5", [0, 1], 0)
    with pytest.raises(ZeroDivisionError) as kept:
        replay_files([path], gauge_settings(2), on_progress=lambda _: 1 / 0)
    with h5py.File(path, "w") as file:
        assert kept and not file.keys()


@pytest.mark.parametrize("size", [512, 4096, 1 << 20])
def test_a_user_block_of_any_size_is_passed_over(tmp_path, size):
    plain = written(tmp_path / "a.h5", [0], 0)
    with h5py.File(plain) as source, h5py.File(tmp_path / "b.h5", "w", userblock_size=size) as file:
        file.attrs.update(source.attrs)
        source.copy("sampled", file)
    assert replay_files([tmp_path / "b.h5"], gauge_settings(1)) == replay_files([plain], gauge_settings(1))
