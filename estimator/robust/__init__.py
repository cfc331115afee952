"""The default method: global searches, joint refinement, and tests of what was found."""
