"""Factorising a stationary covariance on a grid: the methods, what they really deliver, and the choice among them."""
