"""The distributions of `NonGaussian`, and strengthening correlations so that they are right after its map."""
