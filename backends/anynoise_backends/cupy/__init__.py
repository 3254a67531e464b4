"""CuPy: CUDA kernels, their launches, and the device. Only `device` imports CuPy."""
