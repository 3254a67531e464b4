"""Whether simulated signals would pass for a measured record."""
