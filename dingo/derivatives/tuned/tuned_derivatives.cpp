#include <ATen/ATen.h>

#include <algorithm>
#include <atomic>
#include <cstring>
#include <optional>
#include <type_traits>
#include <utility>

#include "dingo/derivatives/derivatives.h"
#include "dingo/derivatives/tuned/kernels.h"
#include "dingo/derivatives/tuned/lanes.h"
#include "dingo/derivatives/tuned/row_space.h"
#include "dingo/derivatives/tuned/shard_problem.h"

namespace dingo::tuned {
namespace {

using Index = std::int64_t;

/// The class of the row whose first logit is at `z`; ties go to the first.
template <typename T>
Index predicted_class(const LinearForm& form, const T* z) {
  if (form.loss == LinearForm::Loss::logistic) {
    return z[0] > 0 ? 1 : 0;
  }
  Index best = 0;
  for (Index k = 1; k < form.outputs; ++k) {
    best = z[k * block_rows] > z[best * block_rows] ? k : best;
  }
  return form.loss == LinearForm::Loss::pinned && z[best * block_rows] < 0 ? form.outputs : best;
}

/// A weighted sum over workers of sums over their rows is a sum over all the rows, so only local
/// solves need to know where the shards begin.
template <typename T>
class TunedDerivatives final : public Derivatives {
 public:
  TunedDerivatives(const LinearForm& form, Shards shards)
      : form_(form),
        shards_(std::move(shards)),
        x_{.data = shards_.features.const_data_ptr(),
           .bytes = shards_.features.scalar_type() == at::kByte,
           .features = shards_.features.size(1),
           .outputs = form.outputs,
           .scale = shards_.scale,
           .intercept = form.intercept},
        row_weight_(1.0 / static_cast<double>(shards_.total_rows)),
        targets_(shards_.rows()),
        cache_(form.outputs, shards_.rows()),
        factors_(shards_.workers()) {
    TORCH_CHECK(shards_.features.is_cpu() && shards_.features.is_contiguous() &&
                    (x_.bytes || shards_.features.scalar_type() == dtype),
                "the tuned path needs contiguous CPU features, as bytes or in the weights' type");
    at::from_blob(targets_.data(), {shards_.rows()}, at::kDouble).copy_(shards_.targets);
  }

  Evaluation evaluate(const at::Tensor& w) override { return pass_at(w, true, nullptr); }

  at::Tensor count_correct(const at::Tensor& w) override {
    if (form_.loss == LinearForm::Loss::squared || form_.loss == LinearForm::Loss::softplus_fit) {
      return {};
    }
    const T* weights = data(w);
    std::atomic<Index> correct = 0;
    over_blocks(shards_.rows(), 0, [&](Lane<T>& lane, Block block) {
      kernels_.multiply(x_, block, weights, lane.logits.data());
      Index count = 0;
      for (Index i = 0; i < block.count; ++i) {
        const auto label = static_cast<Index>(targets_.data()[block.begin + i]);
        count += predicted_class(form_, lane.logits.data() + i) == label ? 1 : 0;
      }
      correct += count;
    });
    return at::scalar_tensor(correct.load(), at::kLong);
  }

  void move_to(const at::Tensor& w) override {
    w_ = w;
    cached_ = false;
  }

  Evaluation here() override {
    cached_ = true;
    return pass_at(w_, true, &cache_);
  }

  // One pass serves every step, since X (w + a p) = X w + a X p.
  Evaluation along(const at::Tensor& p, std::span<const double> steps, bool gradients) override {
    fill_cache();
    const T* direction = data(p);
    const auto trials = [&](Lane<T>& lane, Block block) {
      kernels_.multiply(x_, block, direction, lane.logits.data());
      for (Index t = 0; t < std::ssize(steps); ++t) {
        const Logits<T> logits{cache_.logits.data() + block.begin, cache_.stride,
                               lane.logits.data(), steps[t]};
        lane.values[t] += kernels_.loss(form_, logits, targets_.data() + block.begin, block.count,
                                        gradients ? lane.slope.data() : nullptr, nullptr);
        if (gradients) {
          kernels_.accumulate(x_, block, 1, lane.slope.data(), lane.partial(t));
        }
      }
    };
    return averaged(
        over_blocks(shards_.rows(), gradients ? std::ssize(steps) : 0, trials, std::ssize(steps)));
  }

  at::Tensor hessian_products(const at::Tensor& vectors) override {
    fill_cache();
    const T* first = data(vectors);
    const Index count = vectors.size(0);
    products_ += count * shards_.workers();
    const auto products = [&](Lane<T>& lane, Block block) {
      T* z = lane.logits.data();
      for (Index v = 0; v < count; ++v) {
        kernels_.multiply(x_, block, first + v * x_.weights(), z);
        kernels_.curve(form_, cache_.curvature.data() + block.begin, cache_.stride, block.count, z);
        kernels_.accumulate(x_, block, 1, z, lane.partial(v));
      }
    };
    return averaged(over_blocks(shards_.rows(), count, products)).gradients;
  }

  at::Tensor batch_gradient(const Batch& batch) override {
    const T* weights = data(w_);
    const Index row_size = x_.features * shards_.features.element_size();
    const auto gradient = [&](Lane<T>& lane, Block block) {
      lane.gathered.resize(block_rows * row_size);
      double targets[block_rows] = {};
      for (Index i = 0; i < block.count; ++i) {
        const Index row = batch.rows[block.begin + i];
        std::memcpy(&lane.gathered[i * row_size],
                    static_cast<const char*>(x_.data) + row * row_size, row_size);
        targets[i] = targets_.data()[row];
      }
      Design gathered = x_;
      gathered.data = lane.gathered.data();
      T* slope = lane.slope.data();
      kernels_.multiply(gathered, {0, block.count}, weights, lane.logits.data());
      kernels_.loss(form_, {lane.logits.data()}, targets, block.count, slope, nullptr);
      for (Index k = 0; k < form_.outputs; ++k) {
        for (Index i = 0; i < block.count; ++i) {
          slope[k * block_rows + i] *= static_cast<T>(batch.weights[block.begin + i]);
        }
      }
      kernels_.accumulate(gathered, {0, block.count}, 1, slope, lane.partial(0));
    };
    return over_blocks(std::ssize(batch.rows), 1, gradient).gradients[0];
  }

  // Each thread takes whole workers, so a shard stays in its cache for a whole solve. The workers
  // left over share their rows among the threads instead.
  at::Tensor solve_locally(const LocalSolve& job) override {
    fill_cache();
    const Index workers = job.first_only ? 1 : shards_.workers();
    const Index threads = std::min(lanes_for(shards_.rows() * x_.weights() * 16), job.most_at_once);
    const Index shared_out = workers - workers % threads;
    std::vector<Lane<T>> lanes = make_lanes(shared_out > 0 ? threads : 1, job.results, 0);
    run_lanes(std::ssize(lanes), shared_out, [&](Index lane, Index begin, Index end) {
      solve_workers(job, begin, end, lanes[lane]);
    });
    solve_workers(job, shared_out, workers, lanes[0]);
    return combine(lanes, job.results).gradients;
  }

  Index products() const override { return products_; }

 private:
  static constexpr at::ScalarType dtype = std::is_same_v<T, float> ? at::kFloat : at::kDouble;

  const T* data(const at::Tensor& vectors) const {
    TORCH_CHECK(vectors.is_cpu() && vectors.is_contiguous() && vectors.size(-1) == x_.weights(),
                "expected contiguous CPU vectors of ", x_.weights(), " weights");
    return vectors.const_data_ptr<T>();
  }

  std::vector<Lane<T>> make_lanes(Index count, Index vectors, Index values) const {
    std::vector<Lane<T>> lanes;
    lanes.reserve(count);
    for (Index lane = 0; lane < count; ++lane) {
      lanes.emplace_back(x_, vectors, values);
    }
    return lanes;
  }

  Evaluation combine(std::vector<Lane<T>>& lanes, Index vectors) const {
    Evaluation sum{at::zeros({std::ssize(lanes[0].values)}, at::kDouble),
                   at::zeros({vectors, x_.weights()}, at::kDouble)};
    for (Lane<T>& lane : lanes) {
      lane.flush();
      sum.values += at::tensor(lane.values, at::kDouble);
      sum.gradients += at::from_blob(lane.total(0), sum.gradients.sizes(), at::kDouble);
    }
    return sum;
  }

  /// Sums what body(lane, block) adds to the lanes, over `rows` rows.
  template <typename Body>
  Evaluation over_blocks(Index rows, Index vectors, const Body& body, Index values = 0) const {
    std::vector<Lane<T>> lanes = make_lanes(lanes_for(rows * x_.weights()), vectors, values);
    run_lanes(std::ssize(lanes), rows, [&](Index lane, Index begin, Index end) {
      for_blocks(begin, end, [&](Block block) {
        body(lanes[lane], block);
        lanes[lane].added(block.count);
      });
    });
    return combine(lanes, vectors);
  }

  Evaluation averaged(const Evaluation& sum) const {
    return {sum.values.mul_(row_weight_),
            sum.gradients.size(0) > 0 ? sum.gradients.mul_(row_weight_) : at::Tensor()};
  }

  Evaluation pass_at(const at::Tensor& w, bool gradient, RowCache<T>* cache) const {
    const T* weights = data(w);
    const auto pass = [&](Lane<T>& lane, Block block) {
      kernels_.multiply(x_, block, weights, lane.logits.data());
      lane.values[0] += kernels_.loss(form_, {lane.logits.data()}, targets_.data() + block.begin,
                                      block.count, lane.slope.data(), lane.curvature.data());
      if (cache != nullptr) {
        const auto keep = [&](const Buffer<T>& from, const Buffer<T>& to) {
          copy_rows(from.data(), block_rows, to.data() + block.begin, cache->stride, form_.outputs,
                    block.count);
        };
        keep(lane.logits, cache->logits);
        keep(lane.slope, cache->slope);
        keep(lane.curvature, cache->curvature);
      }
      if (gradient) {
        kernels_.accumulate(x_, block, 1, lane.slope.data(), lane.partial(0));
      }
    };
    return averaged(over_blocks(shards_.rows(), gradient ? 1 : 0, pass, 1));
  }

  void fill_cache() {
    if (!std::exchange(cached_, true)) {
      pass_at(w_, false, &cache_);
    }
  }

  /// A worker's Gram factors, made when first needed; null if it works in the full space.
  const GramFactors* factors_of(Index local) {
    Factored& entry = factors_[local];
    const Index rows = shards_.rows_of(local);
    if (!std::exchange(entry.tried, true) && row_space_pays(rows, x_.features)) {
      entry.factors =
          factor_gram(shards_.features.narrow(0, shards_.offsets[local], rows), x_, dtype);
    }
    return entry.factors ? &*entry.factors : nullptr;
  }

  void solve_workers(const LocalSolve& job, Index begin, Index end, Lane<T>& lane) {
    data(job.given);
    const std::vector<at::Tensor> given = job.given.unbind();
    ShardProblem<T> full(form_, job.shift);
    RowSpaceSolver<T> reduced(form_, job);
    for (Index local = begin; local < end; ++local) {
      const ShardView<T> shard{x_,
                               &cache_,
                               targets_.data(),
                               shards_.offsets[local],
                               shards_.offsets[local + 1],
                               shards_.first_worker + local};
      const double weight =
          job.first_only ? 1 : static_cast<double>(shards_.rows_of(local)) * row_weight_;
      const GramFactors* factors = job.small_basis ? factors_of(local) : nullptr;
      if (factors != nullptr && reduced.solve(shard, *factors, weight, lane)) {
        continue;
      }
      full.assign(shard, given, job.results);
      job.solve(full);
      for (Index k = 0; k < job.results; ++k) {
        const T* result = data(full.result(k));
        std::transform(result, result + x_.weights(), lane.total(k), lane.total(k),
                       [&](T value, double total) { return total + weight * value; });
      }
    }
    reduced.finish(lane);
    products_ += full.products() + reduced.products();
  }

  struct Factored {
    bool tried = false;
    std::optional<GramFactors> factors;
  };

  LinearForm form_;
  Shards shards_;
  Design x_;
  double row_weight_;
  Buffer<double> targets_;
  Kernels<T> kernels_;
  at::Tensor w_;
  RowCache<T> cache_;
  bool cached_ = false;
  std::vector<Factored> factors_;
  std::atomic<Index> products_ = 0;
};

}  // namespace
}  // namespace dingo::tuned

namespace dingo {

std::unique_ptr<Derivatives> tuned_derivatives(const LinearForm& form, Shards shards,
                                               at::ScalarType dtype) {
  if (dtype == at::kFloat) {
    return std::make_unique<tuned::TunedDerivatives<float>>(form, std::move(shards));
  }
  return std::make_unique<tuned::TunedDerivatives<double>>(form, std::move(shards));
}

}  // namespace dingo
