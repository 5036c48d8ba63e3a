"""Push a gauge and the speed to a bladelife daemon whose source is `kind = "zeromq"`.

Usage: python zeromq_sender.py [ENDPOINT [SECONDS]]
"""

import itertools
import json
import sys
import time
import uuid
from datetime import UTC, datetime

import numpy as np
import zmq

endpoint = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5572"
seconds = int(sys.argv[2]) if len(sys.argv) > 2 else 60
rate_hz = 1000

run = {"version": 1, "stream": uuid.uuid4().hex, "start_time": datetime.now(UTC).isoformat()}
sequence = itertools.count()

with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
    socket.connect(endpoint)

    def send(values, **header):
        socket.send_multipart([json.dumps(run | header | {"sequence": next(sequence)}).encode(), values])

    for second in range(seconds):
        first = second * rate_hz
        stress = 300 * np.sin(2 * np.pi * 127 * np.arange(first, first + rate_hz) / rate_hz)
        send(np.array([3000], "<f8"), type="process", channels=["speed"], units=["rpm"], time_s=second)
        send(
            stress.astype("<f4"),
            type="samples",
            channels=["g1"],
            unit="MPa",
            sample_rate_hz=rate_hz,
            first_sample=first,
        )
        time.sleep(1)
