"""What each capture sends: its pilots and the surface's profiles."""
