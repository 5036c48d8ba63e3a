"""Uncertain inputs, and the probabilities that follow from them."""
