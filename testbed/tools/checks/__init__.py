"""Holding runs and recordings to limits, and the bench that users' own tests get."""
