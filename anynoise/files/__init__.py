"""Reading measured data and writing samples."""
