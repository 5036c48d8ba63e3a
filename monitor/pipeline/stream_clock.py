"""The clock of one live stream, steered to the PC's so that its drift neither hides nor invents a gap."""

from dataclasses import dataclass, field, replace

import numpy as np

from acquisition.block import Block, Readings

SECOND_NS = 10**9
WINDOW_NS = 10 * SECOND_NS  # the quickest delivery in this time shows the offset between the two clocks
DEADBAND_NS = SECOND_NS // 2
SETTLING_NS = 3600 * SECOND_NS
MOST_DRIFT = 1e-3
GENTLEST = 2e-7  # change of drift a second; tip timing would take a sharper one for motion


@dataclass
class StreamClock:
    """Times on the stream's own clock are `stamped`, and those in the record are placed."""

    origin_ns: int
    knots: list[tuple[int, int, float]]
    """From each stamped time on: how far later it is placed, and by how much that grows a nanosecond."""
    reached_ns: dict[str, int] = field(default_factory=dict)
    """The stamped end of the latest block of each set of channels."""
    heard_ns: int = 0
    repeating: bool = False
    """It is sending data again that has been counted."""
    window: tuple[int, int] | None = None
    """When the present window began, and the least latency in it."""
    latency_ns: int | None = None
    reference_ns: int = 0

    def placed_ns(self, stamped_ns: int) -> int:
        knot_ns, shift_ns, drift = next(
            (knot for knot in self.knots[::-1] if knot[0] <= stamped_ns), self.knots[0]
        )
        return stamped_ns + shift_ns + round(max(stamped_ns - knot_ns, 0) * drift)

    def move(self, by_ns: int) -> None:
        self.knots = [(knot_ns, shift_ns + by_ns, drift) for knot_ns, shift_ns, drift in self.knots]
        self.window = self.latency_ns = None

    def placed(self, block: Block) -> Block:
        """Its ends follow the clock exactly, so that blocks which met still meet."""
        first_ns, last_ns = block.time_ns(block.start_s), block.time_ns(block.end_s)
        start_ns, end_ns = self.placed_ns(first_ns), self.placed_ns(last_ns)
        if end_ns - start_ns == last_ns - first_ns:
            return replace(block, origin_ns=block.origin_ns + start_ns - first_ns, stream="")
        stretch = (end_ns - start_ns) / (last_ns - first_ns)

        def since_start(times_s: np.ndarray) -> np.ndarray:
            return (times_s - block.start_s) * stretch

        return replace(
            block,
            origin_ns=start_ns,
            start_s=0.0,
            end_s=(end_ns - start_ns) / 1e9,
            sampled={
                name: replace(
                    each, rate_hz=each.rate_hz / stretch, start_s=(each.start_s - block.start_s) * stretch
                )
                for name, each in block.sampled.items()
            },
            arrivals={name: since_start(times_s) for name, times_s in block.arrivals.items()},
            process={
                name: Readings(since_start(each.times_s), each.values, each.unit)
                for name, each in block.process.items()
            },
            stream="",
        )

    def steer(self, stamped_ns: int, received_ns: int) -> None:
        """Keep the latency what it was at first. One that jumps is a backlog or a step, and is left alone."""
        latency_ns = received_ns - self.placed_ns(stamped_ns)
        began_ns, least_ns = self.window or (stamped_ns, latency_ns)
        least_ns, elapsed_ns = min(least_ns, latency_ns), stamped_ns - began_ns
        self.window = began_ns, least_ns
        if elapsed_ns < WINDOW_NS:
            return
        if (
            self.latency_ns is None
            or abs(least_ns - self.latency_ns) > SECOND_NS + 2 * MOST_DRIFT * elapsed_ns
        ):
            self.reference_ns = least_ns
        self.window, self.latency_ns = (stamped_ns, latency_ns), least_ns
        error_ns, drift = least_ns - self.reference_ns, self.knots[-1][2]
        beyond_ns = error_ns - np.clip(error_ns, -DEADBAND_NS, DEADBAND_NS)
        wanted = np.clip(beyond_ns / max(SETTLING_NS, 4 * elapsed_ns), -MOST_DRIFT, MOST_DRIFT)
        most = GENTLEST * elapsed_ns / SECOND_NS
        if wanted != drift:
            knot_ns = max(self.reached_ns.values())
            new = (
                knot_ns,
                self.placed_ns(knot_ns) - knot_ns,
                float(np.clip(wanted, drift - most, drift + most)),
            )
            self.knots = [self.knots[-1], new]
