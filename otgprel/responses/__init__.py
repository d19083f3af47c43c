"""A posterior of each output, from the runs: values, bounds, codes, slopes and coarse values."""
