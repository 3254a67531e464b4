"""Series, images and volumes on a grid, made in the frequency domain."""
