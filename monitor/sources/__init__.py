"""From the configuration to the sources of blocks."""
