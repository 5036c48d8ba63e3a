"""What all four packages share: the base of their errors."""

__all__ = ["BladelifeError"]


class BladelifeError(ValueError):
    """Something that a user can put right. The message names the cause and the cure."""
