"""The twin: a simulated bench whose snapshots are the same bytes everywhere."""
