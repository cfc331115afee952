"""From an open bench and a frame to a recorded capture, over links that may fail."""
