#pragma once

#include <array>
#include <cstddef>

// The part of NCCL that the transport uses, as fabric.cpp plays it. With C++ linkage these names do
// not collide with those of the real library, which LibTorch loads.

// NOLINTBEGIN(readability-identifier-naming): the names are NCCL's and CUDA's.

enum ncclResult_t { ncclSuccess, ncclInvalidUsage, ncclRemoteError };
enum ncclDataType_t { ncclFloat32, ncclFloat64, ncclInt64, ncclInt32, ncclUint8 };
enum ncclRedOp_t { ncclSum, ncclMax };

struct ncclUniqueId {
  std::array<char, 128> bytes;
};
struct ncclComm;
struct StandInStream;
using ncclComm_t = ncclComm*;
using cudaStream_t = StandInStream*;

const char* ncclGetErrorString(ncclResult_t result);
const char* ncclGetLastError(ncclComm_t comm);
ncclResult_t ncclGetUniqueId(ncclUniqueId* id);
ncclResult_t ncclCommInitRank(ncclComm_t* comm, int ranks, ncclUniqueId id, int rank);
ncclResult_t ncclCommGetAsyncError(ncclComm_t comm, ncclResult_t* state);
ncclResult_t ncclCommDestroy(ncclComm_t comm);
ncclResult_t ncclCommAbort(ncclComm_t comm);

ncclResult_t ncclBroadcast(const void* source, void* target, std::size_t count, ncclDataType_t type,
                           int root, ncclComm_t comm, cudaStream_t stream);
ncclResult_t ncclReduce(const void* source, void* target, std::size_t count, ncclDataType_t type,
                        ncclRedOp_t op, int root, ncclComm_t comm, cudaStream_t stream);
ncclResult_t ncclSend(const void* source, std::size_t count, ncclDataType_t type, int peer,
                      ncclComm_t comm, cudaStream_t stream);
ncclResult_t ncclRecv(void* target, std::size_t count, ncclDataType_t type, int peer,
                      ncclComm_t comm, cudaStream_t stream);
// NOLINTEND(readability-identifier-naming)
