"""What the solver returned, raw and at physical points, and the journal that stores it."""
