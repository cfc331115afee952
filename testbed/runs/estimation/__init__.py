"""From captures to results, in the same way for a run and for its replay."""
