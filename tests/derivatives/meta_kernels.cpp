#include "meta_kernels.h"

#include <ATen/ATen.h>
#include <ATen/core/dispatch/Dispatcher.h>

namespace dingo::fixtures {
namespace {

/// Learns the results' shapes from the CPU's kernel, on zeros.
void through_cpu(const c10::OperatorHandle& op, torch::jit::Stack* stack) {
  const auto last = [&](std::size_t count) { return std::span(*stack).last(count); };
  for (c10::IValue& argument : last(op.schema().arguments().size())) {
    if (argument.isTensor() && argument.toTensor().defined()) {
      const at::Tensor tensor = argument.toTensor();
      TORCH_CHECK(tensor.is_meta() || tensor.dim() == 0, op.schema().name(), " mixes devices");
      argument = at::zeros(tensor.sizes(), tensor.scalar_type());
    }
  }
  op.callBoxed(stack);
  for (c10::IValue& result : last(op.schema().returns().size())) {
    result = result.toTensor().to(at::kMeta);
  }
}

}  // namespace

torch::Library missing_meta_kernels() {
  using Key = c10::DispatchKey;
  torch::Library library(torch::Library::IMPL, "aten", Key::Meta, __FILE__, __LINE__);
  for (const c10::OperatorName& name : c10::Dispatcher::singleton().getAllOpNames()) {
    const auto op = c10::Dispatcher::singleton().findSchema(name);
    if (op && name.name.starts_with("aten::") && op->hasKernelForDispatchKey(Key::CPU) &&
        !op->hasKernelForDispatchKey(Key::Meta) && !op->schema().hasAnyAliasInfo() &&
        op->schema().name() != "aten::_local_scalar_dense") {
      library.impl(c10::toString(name).c_str(),
                   torch::CppFunction::makeFromBoxedFunction<&through_cpu>());
    }
  }
  return library;
}

}  // namespace dingo::fixtures
