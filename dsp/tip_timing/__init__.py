"""From the pulses of casing probes to the vibration of every blade, one module a stage."""
