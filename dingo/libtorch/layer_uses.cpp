#include "dingo/libtorch/layer_uses.h"

#include <ATen/ATen.h>
#include <ATen/record_function.h>
#include <c10/core/AutogradState.h>
#include <torch/csrc/autograd/variable.h>

#include <memory>
#include <optional>
#include <string_view>
#include <utility>

#include "dingo/libtorch/recording.h"

namespace dingo {
namespace {

using Arguments = c10::ArrayRef<const c10::IValue>;

at::Tensor tensor_in(const c10::IValue& value) {
  return value.isTensor() ? value.toTensor() : at::Tensor();
}

/// Reads calls as uses of the weights `w`.
class UseReader {
 public:
  explicit UseReader(at::Tensor w) : w_(std::move(w)) {}

  /// The use that a call begins, without its output.
  std::optional<LayerUse> read(std::string_view name, Arguments given) const {
    const auto tensor = [&](std::size_t k) { return tensor_in(given[k]); };
    if (name == "aten::linear") {
      return product(tensor(0), tensor(1), false, tensor(2));
    }
    if (name == "aten::mm" || name == "aten::mv") {
      return either_product(tensor(0), tensor(1), {});
    }
    if (name == "aten::addmm" || name == "aten::addmv") {
      return either_product(tensor(1), tensor(2), tensor(0));
    }
    if (name == "aten::convolution" || name == "aten::_convolution") {
      return convolution(given);
    }
    return name == "aten::embedding" ? embedding(tensor(0), tensor(1)) : std::nullopt;
  }

  /// Where a tensor of so many numbers begins among the weights, or -1 if it is no part of them.
  std::int64_t place_of(const at::Tensor& part, std::int64_t numbers) const {
    const bool is_part = part.defined() && part.requires_grad() &&
                         memory_of(part) == memory_of(w_) && part.numel() == numbers &&
                         numbers > 0 && part.is_contiguous();
    return is_part ? part.storage_offset() - w_.storage_offset() : -1;
  }

 private:
  /// The vectors `x` times a matrix of outputs x inputs, or a single row of one.
  std::optional<LayerUse> product(const at::Tensor& x, const at::Tensor& matrix, bool outputs_first,
                                  const at::Tensor& bias) const {
    const bool transposed = matrix.layout() == at::kStrided && !matrix.is_contiguous();
    const std::int64_t begin = place_of(transposed ? matrix.t() : matrix, matrix.numel());
    if (begin < 0 || x.is_nested()) {
      return std::nullopt;
    }
    const std::int64_t outputs = matrix.dim() == 1 ? 1 : matrix.size(0);
    return LayerUse{{Layer::Kind::linear, begin, 1, outputs, matrix.size(-1), transposed,
                     place_of(bias, outputs), !x.requires_grad()},
                    x,
                    {},
                    outputs_first};
  }

  std::optional<LayerUse> either_product(const at::Tensor& left, const at::Tensor& right,
                                         const at::Tensor& bias) const {
    return memory_of(right) == memory_of(w_)  ? product(left, right.t(), false, bias)
           : memory_of(left) == memory_of(w_) ? product(right.t(), left, right.dim() == 2, bias)
                                              : std::nullopt;
  }

  std::optional<LayerUse> convolution(Arguments given) const {
    const at::Tensor x = given[0].toTensor();
    const at::Tensor kernel = given[1].toTensor();
    const std::int64_t begin = place_of(kernel, kernel.numel());
    if (begin < 0) {
      return std::nullopt;
    }
    const bool transposed = given[6].toBool();
    const std::int64_t groups = given[8].toInt();
    const std::int64_t rows = kernel.size(0) / groups;
    const std::int64_t columns = kernel.numel() / kernel.size(0);
    const auto each_way = [&](const c10::IValue& value) {
      std::vector<std::int64_t> numbers = value.toIntVector();
      numbers.resize(kernel.dim() - 2, std::int64_t{numbers.at(0)});
      return numbers;
    };
    // A transposed convolution's outputs overlap, so its bias is no column of its matrix.
    return LayerUse{
        {Layer::Kind::convolution, begin, groups, transposed ? columns : rows,
         transposed ? rows : columns, transposed,
         transposed ? -1 : place_of(tensor_in(given[2]), kernel.size(0)), !x.requires_grad()},
        x,
        {},
        false,
        {kernel.sizes().slice(2).vec(), each_way(given[3]), each_way(given[4]),
         each_way(given[5])}};
  }

  std::optional<LayerUse> embedding(const at::Tensor& table, const at::Tensor& indices) const {
    const std::int64_t begin = place_of(table, table.numel());
    if (begin < 0) {
      return std::nullopt;
    }
    return LayerUse{
        {Layer::Kind::embedding, begin, 1, table.size(1), table.size(0), true, -1, true},
        indices,
        {}};
  }

  at::Tensor w_;
};

class LayerWatcher {
 public:
  explicit LayerWatcher(const at::Tensor& w)
      : reader_(w),
        outer_(std::exchange(current, this)),
        autograd_(c10::AutogradState::get_tls_state()),
        handle_(at::addThreadLocalCallback(at::RecordFunctionCallback(enter, leave)
                                               .needsInputs(true)
                                               .needsOutputs(true)
                                               .scopes({at::RecordScope::FUNCTION}))) {
    // A model may differentiate by its input, which on a GPU would run on another thread.
    c10::AutogradState::get_tls_state().set_multithreading_enabled(false);
  }
  LayerWatcher(const LayerWatcher&) = delete;
  LayerWatcher& operator=(const LayerWatcher&) = delete;
  ~LayerWatcher() {
    at::removeCallback(handle_);
    c10::AutogradState::set_tls_state(autograd_);
    current = outer_;
  }

  std::vector<LayerUse> take() { return std::move(uses_); }

 private:
  static std::unique_ptr<at::ObserverContext> enter(const at::RecordFunction& function) {
    if (current == nullptr || current->open_ || !function.operator_name()) {
      return nullptr;
    }
    const std::string_view name = function.name();
    if (name == "aten::add" || name == "aten::add_") {
      current->note_bias(tensor_in(function.inputs()[0]), tensor_in(function.inputs()[1]));
      current->note_bias(tensor_in(function.inputs()[1]), tensor_in(function.inputs()[0]));
    }
    current->open_ = current->reader_.read(name, function.inputs());
    return current->open_ ? std::make_unique<Open>() : nullptr;
  }

  static void leave(const at::RecordFunction& function, at::ObserverContext* open) {
    if (open == nullptr) {
      return;
    }
    std::optional<LayerUse> use = std::exchange(current->open_, std::nullopt);
    const at::Tensor output =
        function.outputs().empty() ? at::Tensor() : tensor_in(function.outputs()[0]);
    if (use && output.defined() && output.requires_grad()) {
      // A change in place takes a view out of the graph, and leaves its base in it.
      const bool viewed = output.is_view() && use->layer.kind != Layer::Kind::convolution;
      use->output =
          torch::autograd::impl::gradient_edge(viewed ? at::Tensor(output._base()) : output);
      current->uses_.push_back(*use);
      current->last_output_ = output;
    }
  }

  /// A bias may be added by hand, after the product.
  void note_bias(const at::Tensor& sum, const at::Tensor& bias) {
    if (!uses_.empty() && sum.defined() && memory_of(sum) == memory_of(last_output_)) {
      if (Layer& layer = uses_.back().layer;
          layer.kind == Layer::Kind::linear && !layer.has_bias()) {
        layer.bias = reader_.place_of(bias, layer.outputs);
      }
    }
  }

  /// Marks the call that began a use. The calls within it are not read.
  struct Open : at::ObserverContext {};

  static inline thread_local LayerWatcher* current = nullptr;

  UseReader reader_;
  LayerWatcher* outer_;
  c10::AutogradState autograd_;
  at::CallbackHandle handle_;
  std::optional<LayerUse> open_;
  at::Tensor last_output_;
  std::vector<LayerUse> uses_;
};

}  // namespace

std::vector<LayerUse> watch_layers(const at::Tensor& w, const std::function<void()>& body) {
  LayerWatcher watcher(w);
  body();
  return watcher.take();
}

}  // namespace dingo
