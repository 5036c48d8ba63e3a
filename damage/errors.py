"""The error of an assessment that can give no number."""

from bladelife import BladelifeError


class AssessmentError(BladelifeError):
    """An input outside a formula's range, or a search that did not converge. The message says which."""
