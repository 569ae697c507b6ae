#include "dingo/libtorch/script_graphs.h"

#include <torch/csrc/jit/api/function_impl.h>
#include <torch/csrc/jit/api/module.h>
#include <torch/csrc/jit/ir/ir.h>
#include <torch/csrc/jit/passes/inliner.h>
#include <torch/csrc/jit/runtime/graph_executor.h>

#include <algorithm>

namespace dingo {
namespace {

namespace jit = torch::jit;

/// Functions such as zeros_like follow their argument's device by themselves.
bool takes_a_tensor(const jit::Node& node) {
  return std::ranges::any_of(node.inputs(), [](const jit::Value* input) {
    return input->type()->isSubtypeOf(*c10::TensorType::get());
  });
}

void move_node(jit::Node& node, at::Device device) {
  if (node.kind() == c10::prim::Constant && node.hasAttribute(c10::attr::value) &&
      node.kindOf(c10::attr::value) == jit::AttributeKind::t) {
    node.t_(c10::attr::value, node.t(c10::attr::value).to(device));
    node.output()->setType(c10::TensorType::get());
  }
  const c10::FunctionSchema* schema = node.maybeSchema();
  const auto place = schema != nullptr ? schema->argumentIndexWithName("device") : std::nullopt;
  if (!place) {
    return;
  }
  const std::optional<c10::IValue> named = jit::toIValue(node.input(*place));
  if (named && (named->isDevice() || (named->isNone() && !takes_a_tensor(node)))) {
    const jit::WithInsertPoint before(&node);
    node.replaceInput(*place, node.owningGraph()->insertConstant(device));
  }
}

void move_block(jit::Block& block, at::Device device) {
  for (jit::Node* node : block.nodes()) {
    move_node(*node, device);
    for (jit::Block* inner : node->blocks()) {
      move_block(*inner, device);
    }
  }
}

}  // namespace

void move_constants(jit::Module& module, at::Device device) {
  if (device.is_cpu()) {
    return;
  }
  for (const jit::Method& method : module.get_methods()) {
    jit::Inline(*method.graph());
    move_block(*method.graph()->block(), device);
  }
}

c10::IValue call_unoptimised(jit::Module& module, const std::string& method,
                             std::vector<c10::IValue> arguments) {
  const jit::GraphOptimizerEnabledGuard unoptimised(false);
  return module.get_method(method)(std::move(arguments));
}

}  // namespace dingo
