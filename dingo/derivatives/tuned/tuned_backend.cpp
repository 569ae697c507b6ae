#include <ATen/ATen.h>

#include <algorithm>
#include <utility>

#include "dingo/derivatives/backend.h"
#include "dingo/derivatives/gram.h"
#include "dingo/derivatives/tuned/lane_sums.h"
#include "dingo/derivatives/tuned/local_solver.h"
#include "dingo/derivatives/tuned/tiles.h"

namespace dingo::tuned {
namespace {

using Index = std::int64_t;

Design design_of(const LinearShape& shape, const Shards& shards, at::ScalarType dtype) {
  const at::Tensor& stored = shards.features;
  const bool sparse = stored.is_sparse_csr();
  const bool bytes = !sparse && stored.scalar_type() == at::kByte;
  TORCH_CHECK(stored.is_cpu() && (sparse ? shards.scale == 1 : stored.is_contiguous()) &&
                  (bytes || stored.scalar_type() == dtype),
              "the tuned path needs contiguous or CSR features on the CPU, as bytes or in the "
              "weights' type");
  return {.data = (sparse ? stored.values() : stored).const_data_ptr(),
          .bytes = bytes,
          .features = stored.size(1),
          .outputs = shape.outputs,
          .scale = shards.scale,
          .intercept = shape.intercept,
          .row_starts = sparse ? stored.crow_indices().const_data_ptr<std::int32_t>() : nullptr,
          .columns = sparse ? stored.col_indices().const_data_ptr<std::int32_t>() : nullptr,
          .interleaved = sparse && shape.outputs > 1};
}

/// Moving a lane's sums to float64 is a pass over all the weights, which sparse rows must earn.
Index rows_between_flushes(const Design& x, Index rows) {
  const Index entries = x.row_starts != nullptr ? x.row_starts[rows] + 1 : 0;
  return std::max(32 * block_rows, entries > 0 ? 16 * x.features * rows / entries : 0);
}

/// By output, with the padding that the kernels need. Empty for an undefined tensor.
Buffer<double> by_output(const at::Tensor& values) {
  Buffer<double> buffer(values.defined() ? values.numel() : 0);
  if (values.defined()) {
    const Index rows = values.size(0);
    at::from_blob(buffer.data(), {buffer.size() / rows, rows}, at::kDouble)
        .copy_(values.reshape({rows, -1}).t());
  }
  return buffer;
}

/// A weighted sum over workers of sums over their rows is one pass over all the rows.
template <typename T>
class TunedBackend final : public Backend {
 public:
  TunedBackend(std::shared_ptr<const RowLoss> loss, Shards given)
      : Backend(std::move(given)),
        loss_(std::move(loss)),
        x_(design_of(loss_->shape, shards(), dtype)),
        targets_(by_output(loss_->form ? shards().targets : at::Tensor())),
        weights_(by_output(shards().weights)),
        cache_(x_.outputs, shards().rows()),
        all_{{.x = x_,
              .targets = loss_->form ? targets_.data() : nullptr,
              .end = shards().rows(),
              .target_stride = shards().rows(),
              .weights = shards().weights.defined() ? weights_.data() : nullptr},
             &shards().targets,
             0,
             work_of(x_, 0, shards().rows()) / shards().rows()},
        passes_(*loss_, rows_between_flushes(x_, shards().rows())),
        solver_(*loss_, shards(), all_) {}

  Evaluation evaluate(const at::Tensor& w) override {
    Evaluation sums = blank(1, true);
    sums.values.fill_(passes_.evaluate(rows(), arranged(w), shares(sums.gradients)));
    return sums;
  }

  at::Tensor count_correct(const at::Tensor& w) override {
    return loss_->count_correct(passes_.logits(all_, arranged(w)), shards().targets);
  }

  void move_to(const at::Tensor& w) override {
    w_ = w;
    cached_ = Order::value;
  }

  Evaluation here() override {
    Evaluation sums = blank(1, true);
    sums.values.fill_(passes_.expand(rows(), arranged(w_), cache_, shares(sums.gradients)));
    cached_ = Order::slope;
    return sums;
  }

  // One pass serves several steps, since X (w + a p) = X w + a X p.
  Evaluation along(const at::Tensor& p, std::span<const double> steps, bool gradients) override {
    fill_cache(Order::slope);
    const T* direction = arranged(p);
    Evaluation sums = blank(std::ssize(steps), gradients);
    in_passes(std::ssize(steps), gradients, [&](Index first, Index count) {
      passes_.along(all_, direction, steps.subspan(first, count),
                    sums.values.mutable_data_ptr<double>() + first,
                    shares(gradients ? sums.gradients.narrow(0, first, count) : at::Tensor()));
    });
    return sums;
  }

  at::Tensor hessian_products(const at::Tensor& vectors) override {
    fill_cache(Order::curvature);
    count_products(vectors.size(0) * shards().workers());
    at::Tensor sums = blank(vectors.size(0), true).gradients;
    in_passes(vectors.size(0), true, [&](Index first, Index count) {
      passes_.products(all_, arranged(vectors.narrow(0, first, count)),
                       shares(sums.narrow(0, first, count)));
    });
    return sums;
  }

  at::Tensor hessian_matrix(const at::Tensor& like_w) override {
    fill_cache(Order::curvature);
    if (all_.kind == Curvature::Kind::graph) {
      return Backend::hessian_matrix(like_w);
    }
    count_products(x_.weights() * shards().workers());
    return gram_hessian(loss_->shape, {shards(), dtype, true}, 0, passes_.cached_curvature(all_))
        .div_(shards().total_rows);
  }

  at::Tensor batch_gradient(const Batch& batch) override {
    const at::Tensor sum = blank(1, true).gradients;
    passes_.gradient(BatchRows<T>(all_, *loss_, batch).view(), arranged(w_),
                     {.count = 1, .wide = sum.mutable_data_ptr<double>()});
    return sum[0];
  }

  // A group is large enough to hide the cost of the method's tensor operations, and small enough
  // for its vectors and rows to stay in the cache from one local step to the next.
  void work_alone(const GroupWork& work) override {
    const Index threads = at::get_num_threads();
    const Index entries = rows().work() / x_.outputs / shards().workers();
    const Index cached = (Index{1} << 22U) / (entries + 16 * x_.weights());
    const Index size =
        std::max<Index>(1, std::min({std::max(threads, cached - cached % threads),
                                     work.most_at_once, work.memory_budget / work.bytes_each}));
    TunedEvaluator<T> evaluator(*loss_);
    for (std::span rest(work.workers); !rest.empty();) {
      const std::span group = rest.first(std::min(size, std::ssize(rest)));
      std::vector<RowView<T>> views(group.size());
      std::ranges::transform(group, views.begin(),
                             [&](Index local) { return all_.shard(shards(), local); });
      evaluator.assign(std::move(views));
      work.body(group, evaluator);
      rest = rest.subspan(group.size());
    }
  }

  std::unique_ptr<Backend> of_worker(Index local) override {
    return tuned_backend(loss_, one_shard(shards(), local), dtype);
  }

 private:
  static constexpr at::ScalarType dtype = c10::CppTypeToScalarType<T>::value;

  at::Tensor solve(const GroupSolve& job, const SolvePlan& plan) override {
    fill_cache(Order::curvature);
    data(job.given);
    at::Tensor sums = solver_.solve(job, plan, solvers(plan));
    count_products(solver_.take_products());
    return sums;
  }

  const T* data(const at::Tensor& vectors) const {
    TORCH_CHECK(vectors.is_cpu() && vectors.is_contiguous() && vectors.size(-1) == x_.weights(),
                "expected contiguous CPU vectors of ", x_.weights(), " weights");
    return vectors.const_data_ptr<T>();
  }

  /// The vectors in the design's layout. An interleaved one lasts until the next call.
  const T* arranged(const at::Tensor& vectors) {
    const T* given = data(vectors);
    if (!x_.interleaved) {
      return given;
    }
    interleaved_.resize(x_.weights());
    for_both_layouts(x_, [given, to = interleaved_.data()](Index place, Index index) {
      to[place] = given[index];
    });
    return interleaved_.data();
  }

  Evaluation blank(Index points, bool gradients) const {
    return {at::empty({points}, at::kDouble),
            gradients ? at::empty({points, x_.weights()}, at::kDouble) : at::Tensor()};
  }

  /// For this process's shares of averages, in the rows of `vectors` if that is defined.
  Sums<T> shares(const at::Tensor& vectors) const {
    const double factor = 1.0 / static_cast<double>(shards().total_rows);
    return vectors.defined() ? Sums<T>{factor, vectors.size(0), vectors.mutable_data_ptr<double>()}
                             : Sums<T>{factor};
  }

  /// Dense rows stay in the cache for all the vectors. With sparse rows it is a vector that must.
  template <typename Pass>
  void in_passes(Index points, bool vectors, const Pass& pass) const {
    const Index together = vectors && x_.row_starts != nullptr ? 1 : points;
    for (Index first = 0; first < points; first += together) {
      pass(first, together);
    }
  }

  /// With their tiles. The constructor makes none, since test rows have no use for them.
  RowView<T>& rows() {
    if (!tiles_) {
      tiles_ = Tiles<T>::of(x_, shards().offsets);
      all_.tiles = tiles_.get();
    }
    return all_;
  }

  void fill_cache(Order order) {
    if (cached_ == Order::value) {
      passes_.expand(rows(), arranged(w_), cache_, {});
    }
    if (cached_ < order && order == Order::curvature) {
      passes_.find_curvature(all_, cache_);
    }
    cached_ = std::max(cached_, order);
  }

  std::shared_ptr<const RowLoss> loss_;
  Design x_;
  Buffer<double> targets_;
  Buffer<double> weights_;
  RowCache<T> cache_;
  std::unique_ptr<Tiles<T>> tiles_;
  RowView<T> all_;
  Passes<T> passes_;
  LocalSolver<T> solver_;
  at::Tensor w_;
  Order cached_ = Order::value;  ///< The highest derivative in the cache; `value` stands for none.
  std::vector<T> interleaved_;
};

}  // namespace
}  // namespace dingo::tuned

namespace dingo {

std::unique_ptr<Backend> tuned_backend(std::shared_ptr<const RowLoss> loss, Shards shards,
                                       at::ScalarType dtype) {
  if (dtype == at::kFloat) {
    return std::make_unique<tuned::TunedBackend<float>>(std::move(loss), std::move(shards));
  }
  return std::make_unique<tuned::TunedBackend<double>>(std::move(loss), std::move(shards));
}

}  // namespace dingo
