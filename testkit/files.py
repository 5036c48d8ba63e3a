"""One known signal, written in each format and read back."""

import threading
from datetime import datetime, timedelta

import h5py
import numpy as np
import pyuff
import scipy.io
from nptdms import ChannelObject, TdmsWriter

from acquisition.files.contents import FileOptions
from acquisition.files.stream import FileStream

VALUES = np.round(300 * np.sin(0.8 * np.arange(600)), 4)
TIMES = np.arange(600) / 1000
MOMENT = datetime.fromisoformat("2024-03-25T10:00:00Z")


def blocks(*paths, channels=("g1",), **options):
    return list(
        FileStream(paths, FileOptions(**options), channels, block_samples=256).blocks(threading.Event())
    )


def read(path, **options):
    pieces = [block.sampled["g1"] for block in blocks(path, **options)]
    return np.concatenate([piece.values for piece in pieces]), pieces[0].rate_hz, pieces[0].unit


def is_the_signal(found):
    return np.allclose(found[0], VALUES, atol=1e-9, rtol=0) and found[1:] == (1000, "MPa")


def table(header="time (s),g1 (MPa)", row="{t:.3f},{x}", times=TIMES):
    rows = (
        row.format(t=t, ms=1000 * t, x=x, at=MOMENT + timedelta(seconds=t))
        for t, x in zip(times, VALUES, strict=True)
    )
    return "\n".join([header, *rows]) + "\n"


def saved(folder, text, encoding="utf-8", name="data.csv"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def hdf5(path, layout):
    with h5py.File(path, "w") as file:
        group = file.create_group("run/7")
        if layout == "attribute":
            group.create_dataset("g1", data=VALUES, compression="gzip").attrs.update(Fs=1000, Units=b"MPa")
        elif layout == "time":
            group["time_ms"], group["g1"] = TIMES * 1000, VALUES
            group["g1"].attrs["unit"] = "MPa"
        elif layout == "compound":
            group["table"] = np.rec.fromarrays([TIMES, VALUES], names="t,g1")
            group["table"].attrs["units"] = ["s", "MPa"]
        else:
            group["data"] = (
                np.array([-VALUES, VALUES]).T if layout == "columns" else np.array([-VALUES, VALUES])
            )
            group["data"].attrs.update(channel_names=["g0", "g1"], unit="MPa")
            file.attrs["dt"] = 0.001


def tdms(path, _):
    properties = {"wf_increment": 0.001, "unit_string": "MPa"}
    with TdmsWriter(path) as writer:
        for part in np.split(VALUES, 6):
            writer.write_segment([ChannelObject("rig", "g1", part, properties)])


def matlab(path, version):
    if version == "5":
        scipy.io.savemat(path, {"run": {"g1": VALUES, "fs": 1000.0, "unit": "MPa"}}, appendmat=False)
        return
    with h5py.File(path, "w", userblock_size=512) as file:
        file["g1"], file["fs"], file["unit"] = VALUES[None], [[1000.0]], np.array([[77], [80], [97]], "u2")
        file["unit"].attrs["MATLAB_class"] = b"char"


def uff(path, binary):
    place = {"rsp_node": 1, "rsp_dir": 1, "ref_node": 1, "ref_dir": 1, "orddenom_spec_data_type": 0}
    labels = {
        "id1": "g1",
        "ordinate_axis_units_lab": "MPa",
        "abscissa_spacing": 1,
        "abscissa_spec_data_type": 17,
    }
    fields = {
        "type": 58,
        "binary": binary,
        "func_type": 1,
        "data": VALUES,
        "x": TIMES,
        "ordinate_spec_data_type": 2,
    }
    pyuff.UFF(str(path)).write_sets(fields | place | labels, mode="add")


def lvm(path, _):
    text = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t.\nX_Columns\tNo\n***End_of_Header***\n"
    for n, part in enumerate(np.split(VALUES, 3)):
        text += f"\t\nChannels\t1\nDate\t2024/03/25\nTime\t10:00:00.{2 * n}\n"
        text += "Y_Unit_Label\tMPa\nX0\t0\nDelta_X\t0.001000\n"
        text += "***End_of_Header***\nX_Value\tg1\tComment\n" + "".join(f"\t{x:.6f}\n" for x in part)
    path.write_text(text)
