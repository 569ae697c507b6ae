# MPI, and NCCL where LibTorch has CUDA.
