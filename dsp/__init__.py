"""Signals to cycles and amplitudes: streaming kernels whose state is plain arrays."""

import lazy_loader

__all__ = ["CycleCounter", "estimate_sine"]

# Each name is imported on first use, so that a command loads only what it needs.
__getattr__, __dir__, _ = lazy_loader.attach(
    __name__, submod_attrs={"counter": ["CycleCounter"], "tip_timing.z_transform": ["estimate_sine"]}
)
