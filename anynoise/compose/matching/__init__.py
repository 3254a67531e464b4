"""Strengthening a Gaussian generator's correlations, so that they are right after `NonGaussian` has mapped it."""
