"""Strain gauges."""
