"""What every generator shares: its contract, and running it in blocks, regions and Dask."""
