"""One module a format, and what the text and array formats share."""
