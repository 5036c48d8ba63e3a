"""Readers for the files that plants have."""
