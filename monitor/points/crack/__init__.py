"""Known cracks."""
