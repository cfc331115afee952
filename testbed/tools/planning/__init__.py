"""What a config promises before any lab time is spent."""
