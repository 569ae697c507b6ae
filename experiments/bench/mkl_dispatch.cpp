// The MKL inside LibTorch keeps its fastest kernels for Intel's CPUs. The benchmark preloads this
// answer to MKL's question of the vendor, if that makes the programs compared with ours faster.

extern "C" int mkl_serv_intel_cpu_true() {
  return 1;
}

extern "C" int mkl_serv_intel_cpu() {
  return 1;
}
