"""The growth of a known crack."""
