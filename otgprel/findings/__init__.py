"""What is read from a surrogate, and its stored form."""
