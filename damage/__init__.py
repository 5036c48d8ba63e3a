"""Cycles and loads to damage, life and risk."""
