"""The numbers that stand for zero and for infinity."""

ROUNDING_ERROR = 1e-14  # of a sum of terms of order one
JITTER = 1e-9  # a variance that keeps exact signs or slopes from making a matrix singular
KNOWN = 1e-15  # the relative deviation of what is not in doubt
NEGLIGIBLE_ERROR = 1e-4  # of a scaled margin: a nugget takes care of less
FARTHEST = 1e6  # a scaled margin that stands for infinity
STEP = 1e-4  # of a finite difference
