"""Finding the scans most like a new one, and mapping a collection by shape."""
