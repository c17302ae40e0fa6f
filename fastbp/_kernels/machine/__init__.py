"""What the kernels run on: the compiler, pointers, vectors and scratch memory."""
