"""From the pulses of casing probes to the vibration of every blade, one module a stage."""

LEAST_BLADES_FOR_MARKS = 6
"""To do without a once-per-rev sensor. With fewer, one blade's own motion passes for the shaft's."""
