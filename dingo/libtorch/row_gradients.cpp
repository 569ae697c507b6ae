// A graph has two parts. Tensors near the output have a dimension of rows, and there the ordinary
// gradient already keeps the rows apart. Tensors near the parameters are shared by all rows. An
// ordinary pass sums over the rows where the parts meet; this one gives each row its own gradient
// from there on.

#include "dingo/libtorch/row_gradients.h"

#include <ATen/ATen.h>

#include "dingo/libtorch/mapped.h"
// These bring an older vmap, after which the headers of the present one do not compile.
#include <torch/csrc/autograd/functions/accumulate_grad.h>
#include <torch/csrc/autograd/generated/Functions.h>

#include <algorithm>
#include <array>
#include <unordered_map>

#include "dingo/libtorch/graph_probe.h"
#include "dingo/libtorch/recording.h"
#include "dingo/libtorch/warnings.h"

namespace dingo {
namespace {

namespace nodes = torch::autograd::generated;
using torch::autograd::Edge;
using torch::autograd::Node;
using Gradients = std::vector<at::Tensor>;

/// What has reached one result of a node.
struct Arrival {
  at::Tensor rows;  ///< The ordinary gradient of a tensor with rows, which run along `dim`.
  std::int64_t dim = 0;
  at::Tensor each;  ///< Of a shared tensor: rows x its shape.
  /// Further parts of `each` for a matrix, as the factors of left' right, each rows x any x size.
  Gradients lefts;
  Gradients rights;
};

struct Stop {
  std::vector<Arrival> arrivals;
  at::Tensor place;  ///< For a parameter, or a part of one: its part of the result.
};

void accumulate(at::Tensor& sum, const at::Tensor& part) {
  sum = sum.defined() ? sum + part : part;
}

at::IntArrayRef shape_at(const Edge& edge) {
  return C10_AS_INTARRAYREF_SLOW(
      edge.function->input_metadata(edge.input_nr).shape_as_dim_vector());
}

/// Whether its operations may be called on other shapes. Many kernels do not check theirs, and
/// would write out of bounds.
bool takes_any_rows(const Node& node) {
  constexpr std::array names{"ConvolutionBackward0", "EmbeddingBackward0",       "IndexBackward0",
                             "IndexSelectBackward0", "NativeLayerNormBackward0", "MvBackward0"};
  return std::ranges::count(names, node.name()) > 0;
}

class RowSweep {
 public:
  RowSweep(const at::Tensor& output, const Gradients& parameters, const at::Tensor& out)
      : rows_(out.size(0)), weights_(memory_of(parameters[0])) {
    for_graph_nodes({output}, [&](Node& node) { order_.push_back(&node); });
    std::ranges::stable_sort(order_, {}, &Node::topological_nr);
    std::erase_if(order_, [&](Node* node) { return !admit(*node, parameters, out); });
  }

  bool run(const at::Tensor& output, const at::Tensor& seed, std::int64_t dim) {
    send(torch::autograd::impl::gradient_edge(output), seed, dim);
    for (auto node = order_.rbegin(); node != order_.rend() && sound_; ++node) {
      visit(**node, std::exchange(stops_.at(*node).arrivals, {}));
    }
    return sound_;
  }

 private:
  /// Makes a stop for a node that leads to a parameter. Those that it leads to have come before.
  bool admit(Node& node, const Gradients& parameters, const at::Tensor& out) {
    at::Tensor place;
    if (const auto* leaf = dynamic_cast<torch::autograd::AccumulateGrad*>(&node)) {
      std::int64_t begin = 0;
      for (const at::Tensor& parameter : parameters) {
        if (parameter.is_same(leaf->variable)) {
          place = with_rows(out.narrow(1, begin, parameter.numel()), parameter.sizes());
        }
        begin += parameter.numel();
      }
    }
    if (!place.defined() &&
        std::ranges::none_of(node.next_edges(), [&](const Edge& edge) { return wanted(edge); })) {
      return false;
    }
    if (const auto* select = dynamic_cast<nodes::SelectBackward0*>(&node)) {
      const at::Tensor& whole = stops_.at(node.next_edge(0).function.get()).place;
      place = whole.defined() ? whole.select(select->dim + (select->dim < 0 ? 0 : 1),
                                             select->index.expect_int())
                              : whole;
    }
    stops_[&node] = {std::vector<Arrival>(node.num_inputs()), place};
    return true;
  }

  bool wanted(const Edge& edge) const { return stops_.contains(edge.function.get()); }
  Arrival& arrival(const Edge& edge) {
    return stops_.at(edge.function.get()).arrivals[edge.input_nr];
  }

  at::Tensor with_rows(const at::Tensor& each, at::IntArrayRef shape) const {
    at::DimVector sizes{rows_};
    sizes.append(shape.begin(), shape.end());
    return each.reshape(sizes);
  }

  /// Takes a gradient with rows, which broadcasting may have made larger than the edge's tensor.
  void send(const Edge& edge, const at::Tensor& gradient, std::int64_t dim) {
    if (!wanted(edge)) {
      return;
    }
    const at::IntArrayRef shape = shape_at(edge);
    const std::int64_t own_dim = dim - gradient.dim() + std::ssize(shape);
    if (own_dim < 0 || shape[own_dim] != gradient.size(dim)) {
      const bool plain = gradient.dim() == 1 && gradient.size(0) == rows_;
      return send_each(edge,
                       plain ? gradient : gradient.unflatten(dim, {rows_, -1}).movedim(dim, 0));
    }
    const auto type = edge.function->input_metadata(edge.input_nr).dtype().toScalarType();
    Arrival& to = arrival(edge);
    sound_ = sound_ && (!to.rows.defined() || to.dim == own_dim);
    accumulate(to.rows, at::sum_to(gradient, shape).to(type));
    to.dim = own_dim;
  }

  /// Takes each row's gradient of a shared tensor, again perhaps broadcast.
  void send_each(const Edge& edge, at::Tensor each) {
    const at::IntArrayRef shape = shape_at(edge);
    if (each.numel() != rows_ * c10::multiply_integers(shape)) {
      at::DimVector sizes(each.dim() - shape.size(), 1);
      sizes[0] = rows_;
      sizes.append(shape.begin(), shape.end());
      each = at::sum_to(each, sizes);
    }
    each = each.sizes().slice(1) == shape ? each : with_rows(each, shape);
    const at::Tensor& place = stops_.at(edge.function.get()).place;
    if (place.defined()) {
      place.add_(each);
    } else {
      accumulate(arrival(edge).each, each);
    }
  }

  /// A layer is used many times if the output is a derivative by the input. Its outer products are
  /// collected, so that one batched product forms them all.
  void send_outer(const Edge& edge, const at::Tensor& left, const at::Tensor& right) {
    if (dynamic_cast<nodes::TBackward0*>(edge.function.get()) != nullptr) {
      return send_outer(edge.function->next_edge(0), right, left);
    }
    arrival(edge).lefts.push_back(left.unflatten(0, {rows_, -1}));
    arrival(edge).rights.push_back(right.unflatten(0, {rows_, -1}));
  }

  /// For a b, one of which has the rows.
  void through_product(const Edge& to_a, const Edge& to_b, const torch::autograd::SavedVariable& a,
                       const torch::autograd::SavedVariable& b, const at::Tensor& g,
                       std::int64_t dim) {
    if (wanted(to_a)) {
      dim == 0 ? send(to_a, g.mm(b.unpack().t()), 0)
               : send_outer(to_a, g.t(), b.unpack().to_dense().t());
    }
    if (wanted(to_b)) {
      dim == 1 ? send(to_b, a.unpack().t().mm(g), 1) : send_outer(to_b, a.unpack().to_dense(), g);
    }
  }

  void visit(Node& node, std::vector<Arrival> arrivals) {
    Gradients rows;
    Gradients each;
    const Arrival* leader = nullptr;
    for (Arrival& in : arrivals) {
      if (!in.lefts.empty()) {
        accumulate(in.each, at::cat(in.lefts, 1).mT().bmm(at::cat(in.rights, 1)));
      }
      rows.push_back(in.rows);
      each.push_back(in.each);
      leader = in.rows.defined() ? &in : leader;
    }
    const bool shared = std::ranges::any_of(each, &at::Tensor::defined);
    if (const at::Tensor& place = stops_.at(&node).place; shared && place.defined()) {
      place.add_(each[0]);
    } else if (shared) {
      through_shared(node, std::move(each));
    }
    if (leader != nullptr) {
      through_rows(node, rows, *leader);
    }
  }

  void through_shared(Node& node, Gradients each) {
    Gradients earlier;
    {
      const Mapped mapped(rows_);
      std::ranges::transform(each, each.begin(), [&](auto& all) { return mapped.enter(all); });
      earlier = node(std::move(each));
      std::ranges::transform(earlier, earlier.begin(),
                             [&](auto& one) { return mapped.leave(one); });
    }
    for (std::size_t k = 0; k < earlier.size(); ++k) {
      if (earlier[k].defined() && wanted(node.next_edge(k))) {
        send_each(node.next_edge(k), earlier[k]);
      }
    }
  }

  void through_rows(Node& node, const Gradients& rows, const Arrival& in) {
    const auto& edges = node.next_edges();
    if (const auto* mm = dynamic_cast<nodes::MmBackward0*>(&node)) {
      return through_product(edges[0], edges[1], mm->self_, mm->mat2_, in.rows, in.dim);
    }
    if (const auto* addmm = dynamic_cast<nodes::AddmmBackward0*>(&node);
        addmm != nullptr && addmm->alpha.equal(1.0) && addmm->beta.equal(1.0)) {
      send(edges[0], in.rows, in.dim);
      return through_product(edges[1], edges[2], addmm->mat1_, addmm->mat2_, in.rows, in.dim);
    }
    if (dynamic_cast<nodes::ExpandBackward0*>(&node) != nullptr) {
      return send(edges[0], in.rows, in.dim);
    }
    if (dynamic_cast<torch::autograd::AccumulateGrad*>(&node) != nullptr) {
      sound_ = false;
      return;
    }
    const Gradients earlier = node(Gradients(rows));
    std::vector<std::size_t> summed;
    for (std::size_t k = 0; k < earlier.size(); ++k) {
      if (!earlier[k].defined() || !wanted(edges[k])) {
        continue;
      }
      const bool of_parameter = stops_.at(edges[k].function.get()).place.defined();
      const std::int64_t dim = of_parameter && earlier[k].sizes() != in.rows.sizes()
                                   ? -1
                                   : row_dim(node, in, earlier[k].sizes());
      dim < 0 ? summed.push_back(k) : send(edges[k], earlier[k], dim);
    }
    sound_ = sound_ && (summed.empty() || (in.dim == 0 && takes_any_rows(node)));
    if (sound_ && !summed.empty()) {
      repeat_for_each_row(node, rows, summed);
    }
  }

  /// Where the rows are in a gradient that the node has made; -1 if it has summed over them.
  std::int64_t row_dim(Node& node, const Arrival& in, at::IntArrayRef sizes) const {
    const auto wrapped = [&](std::int64_t dim) { return at::maybe_wrap_dim(dim, in.rows.dim()); };
    if (dynamic_cast<nodes::TBackward0*>(&node) != nullptr) {
      return in.rows.dim() - 1 - in.dim;
    }
    if (const auto* swap = dynamic_cast<nodes::TransposeBackward0*>(&node)) {
      const std::int64_t a = wrapped(swap->dim0);
      const std::int64_t b = wrapped(swap->dim1);
      return in.dim == a ? b : in.dim == b ? a : in.dim;
    }
    if (const auto* permute = dynamic_cast<nodes::PermuteBackward0*>(&node)) {
      return wrapped(permute->dims[in.dim]);
    }
    // A change of shape keeps the number of entries before the rows.
    const std::int64_t before = c10::multiply_integers(in.rows.sizes().slice(0, in.dim));
    std::int64_t found = -1;
    for (std::int64_t dim = 0; dim < std::ssize(sizes); ++dim) {
      if (sizes[dim] % rows_ == 0 &&
          (found < 0 || c10::multiply_integers(sizes.slice(0, dim)) == before)) {
        found = dim;
      }
    }
    return found;
  }

  /// For a node that sums over the rows itself, as a convolution or a look-up does. Its operations
  /// are done again with each row as a batch of its own.
  void repeat_for_each_row(Node& node, const Gradients& rows,
                           const std::vector<std::size_t>& edges) {
    Gradients earlier;
    const auto calls = record_calls([&] { earlier = node(Gradients(rows)); });
    sound_ = sound_ && calls;
    std::unordered_map<const void*, at::Tensor> made;
    {
      const Mapped mapped(rows_);
      const auto replace = [&](const at::Tensor& old) {
        const auto known = made.find(old.unsafeGetTensorImpl());
        const bool has_rows =
            old.dim() > 0 && old.size(0) % rows_ == 0 && memory_of(old) != weights_;
        return known != made.end() ? known->second
               : has_rows          ? mapped.enter(old.unflatten(0, {rows_, -1}))
                                   : old;
      };
      for (const RecordedCall& call : calls.value_or(std::vector<RecordedCall>())) {
        std::vector<c10::IValue> stack = call.inputs;
        std::ranges::for_each(stack, [&](c10::IValue& value) { change_tensors(value, replace); });
        call.op.callBoxed(stack);
        const Gradients old = tensors_in(call.outputs);
        const Gradients fresh = tensors_in(stack);
        for (std::size_t k = 0; k < old.size(); ++k) {
          made[old[k].unsafeGetTensorImpl()] = fresh.at(k);
        }
      }
      for (const std::size_t k : edges) {
        earlier[k] = mapped.leave(made.at(earlier[k].unsafeGetTensorImpl()));
      }
    }
    for (const std::size_t k : edges) {
      send_each(node.next_edge(k), earlier[k]);
    }
  }

  std::int64_t rows_;
  const void* weights_;
  std::vector<Node*> order_;  ///< From the parameters to the output.
  std::unordered_map<const Node*, Stop> stops_;
  bool sound_ = true;
};

}  // namespace

bool add_row_gradients(const at::Tensor& output, const at::Tensor& seed, std::int64_t dim,
                       const std::vector<at::Tensor>& parameters, const at::Tensor& out) {
  const at::NoGradGuard no_graph;
  const SilenceTorch slow_operations;
  try {
    return RowSweep(output, parameters, out).run(output, seed, dim);
  } catch (const std::exception&) {
    return false;  // A shape was not what it seemed. An ordinary pass will meet any other error.
  }
}

}  // namespace dingo
