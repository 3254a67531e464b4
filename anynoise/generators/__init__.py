"""Generators: ready-to-run maps from white noise to signals of one shape."""
