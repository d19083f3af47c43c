"""Other tools, run on the catalogue's problems. None of them is a dependency."""
