"""The error that a user can put right."""


class UserError(ValueError):
    """A mistake in a file, a setting or a command. The message names the place and the cure."""
