"""Simulated blades, wheels and whole turbines."""
