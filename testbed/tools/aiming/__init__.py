"""The first day with a surface: holding a beam, watching the link, and measuring a pattern."""
