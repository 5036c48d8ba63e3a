"""The values that the layers hand to one another."""
