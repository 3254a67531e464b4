"""`anynoise.fit`: a generator whose signals pass for more of a measured record."""
