"""Configs, frames, acquisition, recordings and the command line."""
