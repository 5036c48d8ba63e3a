"""The record of damage: SQLite in a folder, or PostgreSQL by URL."""
