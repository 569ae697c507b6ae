# Adds copies of the NCCL transport's source to test_device, where its includes find the stand-in.

set(nccl_source "${PROJECT_SOURCE_DIR}/dingo/transport/nccl_transport.cpp")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${nccl_source}")
target_include_directories(test_device PRIVATE "${CMAKE_CURRENT_LIST_DIR}/include")

# In the copy, `wrong` takes the place of `right`.
function(dingo_nccl_copy name right wrong)
  file(READ "${nccl_source}" code)
  string(FIND "${code}" "${right}" place)
  if(place EQUAL -1)
    message(FATAL_ERROR "Cannot plant the fault ${name}: ${nccl_source} has no '${right}'")
  endif()
  string(REPLACE "${right}" "${wrong}" code "${code}")
  set(copy "${CMAKE_CURRENT_BINARY_DIR}/nccl/${name}.cpp")
  file(CONFIGURE OUTPUT "${copy}" @ONLY CONTENT [[
#include "tests/device/nccl/copies.h"
#define DINGO_HAS_NCCL
#define nccl_transport nccl_@name@
#line 1 "@nccl_source@"
@code@
static const auto added = dingo::testing::nccl_copies().emplace("@name@", dingo::nccl_transport);
]])
  target_sources(test_device PRIVATE "${copy}")
endfunction()

dingo_nccl_copy(intact "ncclSum" "ncclSum")
dingo_nccl_copy(ignores_the_stream "healthy() && stream.query()" "healthy()")
dingo_nccl_copy(keeps_the_id "host_->broadcast(at::from_blob(&id, {sizeof id}, at::kByte))" "")
dingo_nccl_copy(mistakes_a_type "return ncclFloat64" "return ncclFloat32")
