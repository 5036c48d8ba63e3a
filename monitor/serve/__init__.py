"""The table of queries, and the interfaces that it feeds."""
