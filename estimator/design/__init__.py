"""Profiles that lower the bounds for a scene that is roughly known."""
