#include "tests/device/fake_device.h"

#include <ATen/ATen.h>
#include <ATen/EmptyTensor.h>
#include <ATen/NativeFunctions.h>
#include <ATen/detail/PrivateUse1HooksInterface.h>
#include <ATen/native/CPUFallback.h>
#include <c10/core/impl/DeviceGuardImplInterface.h>
#include <c10/core/impl/alloc_cpu.h>
#include <c10/util/ScopeExit.h>
#include <torch/library.h>

#include <atomic>
#include <mutex>
#include <optional>

#include "dingo/core/error.h"

namespace dingo::testing {
namespace {

constexpr c10::DeviceType fake_type = c10::DeviceType::PrivateUse1;
constexpr c10::DispatchKeySet fake_keys(c10::DispatchKey::PrivateUse1);
std::atomic<std::int64_t> waits = 0;
std::atomic<std::int64_t> launches = 0;
thread_local bool emulating = false;
std::mutex seen_mutex;
std::map<std::string, bool> seen;

void count_wait() {
  waits += emulating ? 0 : 1;
}

struct FakeAllocator final : c10::Allocator {
  c10::DataPtr allocate(std::size_t bytes) override {
    void* data = c10::alloc_cpu(bytes);
    return {data, data, c10::free_cpu, c10::Device(fake_type, 0)};
  }
  void copy_data(void* to, const void* from, std::size_t bytes) const override {
    default_copy_data(to, from, bytes);
  }
} fake_allocator;

struct FakeGuard final : c10::impl::DeviceGuardImplInterface {
  using Device = c10::Device;
  using Stream = c10::Stream;
  c10::DeviceType type() const override { return fake_type; }
  Device getDevice() const override { return {fake_type, 0}; }
  Device exchangeDevice(Device /*device*/) const override { return getDevice(); }
  void setDevice(Device /*device*/) const override {}
  void uncheckedSetDevice(Device /*device*/) const noexcept override {}
  Stream getStream(Device /*device*/) const override {
    return Stream(Stream::DEFAULT, getDevice());
  }
  Stream exchangeStream(Stream stream) const override { return stream; }
  c10::DeviceIndex deviceCount() const noexcept override { return 1; }
};

struct FakeHooks final : at::PrivateUse1HooksInterface {
  bool hasPrimaryContext(c10::DeviceIndex /*index*/) const override { return true; }
};

at::Tensor host_alias(const at::Tensor& x) {
  return x.is_cpu() ? x : at::from_blob(x.data_ptr(), x.sizes(), x.strides(), x.scalar_type());
}

using Type = std::optional<at::ScalarType>;
using Layout = std::optional<at::Layout>;
using Place = std::optional<at::Device>;
using Format = std::optional<at::MemoryFormat>;

at::Tensor fake_empty(at::IntArrayRef size, Type type, Layout /*layout*/, Place /*device*/,
                      std::optional<bool> /*pinned*/, Format format) {
  return at::detail::empty_generic(size, &fake_allocator, fake_keys, type.value_or(at::kFloat),
                                   format);
}

at::Tensor fake_empty_strided(at::IntArrayRef size, at::IntArrayRef stride, Type type,
                              Layout /*layout*/, Place /*device*/, std::optional<bool> /*pinned*/) {
  return at::detail::empty_strided_generic(size, stride, &fake_allocator, fake_keys,
                                           type.value_or(at::kFloat));
}

const at::Tensor& fake_resize(const at::Tensor& x, at::IntArrayRef size, Format /*format*/) {
  if (x.sizes() != size) {
    x.unsafeGetTensorImpl()->set_storage_keep_dtype(at::empty(size, x.options()).storage());
    x.unsafeGetTensorImpl()->set_sizes_contiguous(size);
    x.unsafeGetTensorImpl()->set_storage_offset(0);
  }
  return x;  // NOLINT(bugprone-return-const-ref-from-parameter): LibTorch's own signature.
}

at::Tensor fake_copy(const at::Tensor& from, const at::Tensor& to, bool non_blocking) {
  if (to.is_cpu() || (from.is_cpu() && !non_blocking && from.dim() > 0)) {
    count_wait();
  }
  launches += emulating ? 0 : 1;
  host_alias(to).copy_(host_alias(from));
  return to;
}

at::Tensor fake_copy_and_resize(const at::Tensor& from, const at::Tensor& to) {
  return fake_copy(from, to.is_cpu() ? to : fake_resize(to, from.sizes(), {}), false);
}

/// The keys are those of the same layout on the CPU and on a GPU.
template <c10::DispatchKey cpu_key, c10::DispatchKey cuda_key>
void emulate(const c10::OperatorHandle& op, torch::jit::Stack* stack) {
  if (!emulating) {
    ++launches;
    const std::scoped_lock lock(seen_mutex);
    seen.try_emplace(text(op.operator_name(), " on ", cuda_key),
                     op.hasKernelForDispatchKey(cuda_key));
  }
  const std::string& name = op.schema().name();
  for (const c10::IValue& argument : std::span(*stack).last(op.schema().arguments().size())) {
    argument.visit([&](const c10::IValue& part) {
      const bool on_host = part.isTensor() && part.toTensor().defined() && part.toTensor().is_cpu();
      TORCH_CHECK(!on_host || part.toTensor().dim() == 0, name, " mixes devices");
      return false;
    });
  }
  if (name == "aten::_local_scalar_dense" || name == "aten::equal" || name == "aten::nonzero") {
    count_wait();
  }
  const bool outer = std::exchange(emulating, true);
  const auto restore = c10::make_scope_exit([outer] { emulating = outer; });
  at::native::cpu_fallback(op, stack, /*error_on_views=*/false, cpu_key);
}

template <c10::DispatchKey cpu_key, c10::DispatchKey cuda_key>
torch::CppFunction emulation() {
  return torch::CppFunction::makeFromBoxedFunction<&emulate<cpu_key, cuda_key>>();
}

/// LibTorch leaves convolutions on such a device to these two, which do them on the host.
template <bool backward>
void convolve(const c10::OperatorHandle& /*op*/, torch::jit::Stack* stack) {
  launches += 1;
  const bool outer = std::exchange(emulating, true);
  const auto restore = c10::make_scope_exit([outer] { emulating = outer; });
  const auto move = [](std::span<c10::IValue> values, at::Device device) {
    for (c10::IValue& value : values) {
      value = value.isTensor() && value.toTensor().defined()
                  ? c10::IValue(value.toTensor().to(device))
                  : value;
    }
  };
  move(std::span(*stack).last(backward ? 10 : 9), at::kCPU);
  if (backward) {
    stack->insert(stack->end() - 7, c10::IValue(std::vector{stack->end()[-8].toTensor().size(0)}));
  }
  c10::Dispatcher::singleton()
      .findSchemaOrThrow(backward ? "aten::convolution_backward" : "aten::convolution", "")
      .callBoxed(stack);
  move(std::span(*stack).last(backward ? 3 : 1), fake_device());
}

TORCH_LIBRARY_IMPL(aten, PrivateUse1, library) {
  library.impl("convolution_overrideable",
               torch::CppFunction::makeFromBoxedFunction<&convolve<false>>());
  library.impl("convolution_backward_overrideable",
               torch::CppFunction::makeFromBoxedFunction<&convolve<true>>());
  library.impl("empty.memory_format", fake_empty);
  library.impl("empty_strided", fake_empty_strided);
  library.impl("resize_", fake_resize);
  library.impl("_copy_from", fake_copy);
  library.impl("_copy_from_and_resize", fake_copy_and_resize);
  library.impl("as_strided", at::native::as_strided_tensorimpl);
  library.impl("unfold", at::native::unfold);
  library.impl("view", at::native::view);
  library.impl("_reshape_alias", at::native::_reshape_alias);
}

TORCH_LIBRARY_IMPL(_, PrivateUse1, library) {
  library.fallback(emulation<c10::DispatchKey::CPU, c10::DispatchKey::CUDA>());
}

// These only put a sparse matrix together or take it apart, the same on every device.
TORCH_LIBRARY_IMPL(aten, SparseCsrPrivateUse1, library) {
  library.impl("crow_indices", at::native::crow_indices_sparse_csr);
  library.impl("col_indices", at::native::col_indices_sparse_csr);
  library.impl("ccol_indices", at::native::ccol_indices_sparse_csr);
  library.impl("row_indices", at::native::row_indices_sparse_csr);
  library.impl("values", at::native::values_sparse_csr);
  library.impl("_nnz", at::native::_nnz_sparse_csr);
  library.impl("sparse_dim", at::native::sparse_dim_sparse_csr);
  library.impl("dense_dim", at::native::dense_dim_sparse_csr);
}

// A fallback would lose to the dense decomposition that many of these operators have.
void emulate_sparse_operators() {
  using Key = c10::DispatchKey;
  static torch::Library library(torch::Library::IMPL, "aten", Key::SparseCsrPrivateUse1, __FILE__,
                                __LINE__);
  for (const c10::OperatorName& name : c10::Dispatcher::singleton().getAllOpNames()) {
    const std::optional<c10::OperatorHandle> op = c10::Dispatcher::singleton().findOp(name);
    if (op && name.name.starts_with("aten::") && op->hasKernelForDispatchKey(Key::SparseCsrCPU) &&
        !op->hasKernelForDispatchKey(Key::SparseCsrPrivateUse1)) {
      library.impl(text(name).c_str(), emulation<Key::SparseCsrCPU, Key::SparseCsrCUDA>());
    }
  }
}

}  // namespace

at::Device fake_device() {
  [[maybe_unused]] static const bool registered = [] {
    c10::register_privateuse1_backend("fake");
    c10::SetAllocator(fake_type, &fake_allocator);
    at::RegisterPrivateUse1HooksInterface(new FakeHooks);
    const c10::impl::DeviceGuardImplRegistrar guard(fake_type, new FakeGuard);
    emulate_sparse_operators();
    return true;
  }();
  return {fake_type, 0};
}

std::int64_t device_waits() {
  return waits;
}

std::int64_t device_launches() {
  return launches;
}

std::map<std::string, bool> operators_seen() {
  const std::scoped_lock lock(seen_mutex);
  return seen;
}

void move_to_fake_device(Model& model, at::ScalarType dtype) {
  for (const at::Tensor& parameter : model.parameters()) {
    parameter.unsafeGetTensorImpl()->shallow_copy_from(
        parameter.detach().to(fake_device(), dtype).getIntrusivePtr());
  }
}

}  // namespace dingo::testing
