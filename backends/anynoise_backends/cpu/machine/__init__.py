"""What kernels are written with: vectors, pointers, tracing and the compiler."""
