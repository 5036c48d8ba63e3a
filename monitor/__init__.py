"""The application: settings, pipeline, daemon, alarms, store and interfaces."""
