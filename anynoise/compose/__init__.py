"""Generators made from other generators."""
