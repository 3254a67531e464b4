"""The figures that judge a fit against its data, and the fit of the von Kármán model."""
