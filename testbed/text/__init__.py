"""Users' text on its way in and out: decoding it, reading typed numbers, and printing it."""
