"""Which runs come next, what is checked before stopping, and when to stop."""
