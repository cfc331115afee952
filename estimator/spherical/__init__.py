"""Spherical waves: exact distances on both hops, for each element, antenna and frequency."""
