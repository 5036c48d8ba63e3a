"""Sources that follow a running plant. Each says in `trouble` what is keeping it from its data."""
