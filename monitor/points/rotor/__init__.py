"""Rotors."""
