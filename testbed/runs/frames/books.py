from testbed.runs.frames.codebooks import with_book as with_book  # MOVED
