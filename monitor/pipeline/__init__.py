"""Blocks in, checkpoints out."""
