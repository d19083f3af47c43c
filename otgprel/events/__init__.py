"""From an OpenTURNS event to margins over the standard space."""
