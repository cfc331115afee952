"""The `ristb` command."""
