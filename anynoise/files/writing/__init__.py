"""Writing signals to files of any size."""
