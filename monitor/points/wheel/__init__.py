"""Bladed wheels, seen by tip timing."""
