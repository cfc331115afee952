"""A filter over the fixes: one track for the MS, and an identity for each scatterer."""
