"""Recordings of several wheels whose channels' names say nothing."""

import numpy as np


def unlabelled(records, seed=0, second_mark_turns=0.37):
    """The pulses of `hard_wheels` records on one shaft, and each channel's new name by (record, old name).

    The first record's once-per-rev is kept. The second's is too, moved round the shaft.
    """
    channels = {}
    for n, record in enumerate(records):
        channels |= {(n, name): each for name, each in record.arrivals.items() if name != "opr" or n < 2}
    if (marks_s := channels.get((1, "opr"))) is not None:
        channels[1, "opr"] = marks_s[:-1] + second_mark_turns * np.diff(marks_s)
    numbers = np.random.default_rng(seed).permutation(len(channels))
    names = {key: f"ch{number:02}" for key, number in zip(channels, numbers, strict=True)}
    return dict(sorted((names[key], each) for key, each in channels.items())), names
