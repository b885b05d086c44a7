"""The generated kernels of SBP-SAT. Each handles a block of elements or faces, one in each lane."""
