"""A capture, its result and its record, the summary of a run, and their numbers in words."""
