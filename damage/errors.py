"""The error of an assessment that can give no number."""


class AssessmentError(ValueError):
    """An input outside a formula's range, or a search that did not converge. The message says which."""
