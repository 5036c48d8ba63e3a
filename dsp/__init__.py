"""Signals to cycles and amplitudes: streaming kernels whose state is plain arrays."""
