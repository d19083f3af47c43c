"""The cheapest design on given surrogates: its variables, the laws they set, and the search."""
