"""Where samples come from and go: blocks, buffers, simulators, files and live sources."""
