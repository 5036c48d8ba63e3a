"""Where samples come from and go: blocks, buffers, simulators, files and live sources."""

import lazy_loader

__all__ = ["BladeSimulator", "InputError", "Mode"]

# Each name is imported on first use, so that a command loads only what it needs.
__getattr__, __dir__, _ = lazy_loader.attach(
    __name__, submod_attrs={"block": ["InputError"], "simulators.blade": ["BladeSimulator", "Mode"]}
)
