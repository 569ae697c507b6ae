# MPI where there is one, and NCCL where LibTorch has CUDA. Their headers reach only their callers.

find_package(MPI QUIET COMPONENTS C)
if(MPI_FOUND)
  list(TRANSFORM MPI_C_INCLUDE_DIRS PREPEND "-isystem" OUTPUT_VARIABLE mpi_includes)
  set_source_files_properties(dingo/transport/mpi_transport.cpp PROPERTIES
    COMPILE_OPTIONS "${mpi_includes}"
    COMPILE_DEFINITIONS "DINGO_HAS_MPI;OMPI_SKIP_MPICXX;MPICH_SKIP_MPICXX")
  target_link_libraries(dingo PRIVATE ${MPI_C_LIBRARIES})
  message(STATUS "MPI transport: ${MPI_C_LIBRARIES}")
elseif(DINGO_BUILD_TESTS)
  message(FATAL_ERROR "The tests need MPI: sudo apt-get install openmpi-bin libopenmpi-dev, "
                      "or pass -DDINGO_BUILD_TESTS=OFF")
else()
  message(STATUS "MPI transport: not built, so several ranks use PyTorch's process group")
endif()

option(DINGO_REQUIRE_NCCL "Fail unless the NCCL transport can be built" OFF)
set(DINGO_HAS_NCCL OFF)

if(LibTorch_HAS_CUDA)
  # Nothing refers to torch_cuda by name: it registers its kernels as it loads.
  target_link_libraries(dingo PRIVATE
    "-Wl,--push-state,--no-as-needed" "${LibTorch_torch_cuda_LIBRARY}" "-Wl,--pop-state"
    "${LibTorch_c10_cuda_LIBRARY}")

  # A wheel loads the NCCL and CUDA runtime of the wheels beside it, so we must link those and no
  # others. Their headers lack crt/, which triton (a dependency of torch) and nvcc's wheel carry.
  get_filename_component(wheels "${LibTorch_torch_cuda_LIBRARY}/../../.." ABSOLUTE)
  if(EXISTS "${wheels}/nvidia/nccl")
    set(cuda_search NO_DEFAULT_PATH PATHS
      "${wheels}/nvidia/nccl" "${wheels}/nvidia/cuda_runtime" "${wheels}/nvidia/cu13"
      "${wheels}/nvidia/cuda_nvcc" "${wheels}/triton/backends/nvidia")
    # cuSPARSE and cuDNN would look for these on LD_LIBRARY_PATH, so `import torch` loads them too.
    file(GLOB compilers "${wheels}/nvidia/*/lib/libnvrtc.so.*" "${wheels}/nvidia/*/lib/libnvJitLink.so.*"
                        "${wheels}/nvidia/*/lib/libnvrtc-builtins.so.*")
    if(NOT SKBUILD)
      target_link_libraries(dingo PRIVATE
        "-Wl,--push-state,--no-as-needed" ${compilers} "-Wl,--pop-state")
    endif()
  else()
    set(cuda_search HINTS "${LibTorch_ROOT}" ${NCCL_ROOT} ENV NCCL_ROOT ENV CUDA_HOME
                    PATHS /usr/local/cuda)
  endif()
  list(APPEND cuda_search PATH_SUFFIXES include lib lib64)
  find_path(DINGO_NCCL_INCLUDE_DIR nccl.h ${cuda_search})
  find_path(DINGO_CUDART_INCLUDE_DIR cuda_runtime.h ${cuda_search})
  find_path(DINGO_CUDA_CRT_INCLUDE_DIR crt/host_config.h ${cuda_search})
  find_library(DINGO_NCCL_LIBRARY NAMES libnccl.so.2 nccl ${cuda_search})
  find_library(DINGO_CUDART_LIBRARY
    NAMES libcudart.so.13 libcudart.so.12 libcudart.so.11.0 cudart NAMES_PER_DIR ${cuda_search})

  if(DINGO_NCCL_INCLUDE_DIR AND DINGO_CUDART_INCLUDE_DIR AND DINGO_CUDA_CRT_INCLUDE_DIR
     AND DINGO_NCCL_LIBRARY AND DINGO_CUDART_LIBRARY)
    set(DINGO_HAS_NCCL ON)
    set(nccl_includes
      "${DINGO_NCCL_INCLUDE_DIR}" "${DINGO_CUDART_INCLUDE_DIR}" "${DINGO_CUDA_CRT_INCLUDE_DIR}")
    list(REMOVE_ITEM nccl_includes ${CMAKE_CXX_IMPLICIT_INCLUDE_DIRECTORIES})
    list(TRANSFORM nccl_includes PREPEND "-isystem")
    set_source_files_properties(dingo/transport/nccl_transport.cpp dingo/placement/gpu.cpp PROPERTIES
      COMPILE_OPTIONS "${nccl_includes}" COMPILE_DEFINITIONS DINGO_HAS_NCCL)
    target_link_libraries(dingo PRIVATE "${DINGO_NCCL_LIBRARY}" "${DINGO_CUDART_LIBRARY}")
  endif()
endif()

if(DINGO_HAS_NCCL)
  message(STATUS "NCCL transport: ${DINGO_NCCL_LIBRARY}")
elseif(DINGO_REQUIRE_NCCL)
  message(FATAL_ERROR "The NCCL transport needs a CUDA build of LibTorch, and the headers and "
                      "libraries of NCCL and the CUDA runtime. See docs/install.md.")
else()
  message(STATUS "NCCL transport: not built, so a job of several ranks cannot use GPUs")
endif()
