"""What a recording shows, with no configuration."""
