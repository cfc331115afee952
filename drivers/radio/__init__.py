"""Radios behind GNU Radio's ZeroMQ stream blocks. `burst` and `modem` need no socket."""
