"""The daemon: the one place where sources, pipeline, store, alarms and interfaces are put together."""
