#include <ATen/ATen.h>

#include <algorithm>
#include <atomic>
#include <utility>

#include "dingo/derivatives/derivatives.h"
#include "dingo/derivatives/tuned/kernels.h"
#include "dingo/derivatives/tuned/lane_sums.h"
#include "dingo/derivatives/tuned/scattered_rows.h"
#include "dingo/derivatives/tuned/tiles.h"
#include "dingo/derivatives/tuned/tuned_own_losses.h"
#include "dingo/derivatives/tuned/tuned_workers.h"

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

Design design_of(const LinearForm& form, const Shards& shards, at::ScalarType dtype) {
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
          .outputs = form.outputs,
          .scale = shards.scale,
          .intercept = form.intercept,
          .row_starts = sparse ? stored.crow_indices().const_data_ptr<std::int32_t>() : nullptr,
          .columns = sparse ? stored.col_indices().const_data_ptr<std::int32_t>() : nullptr,
          .interleaved = sparse && form.outputs > 1};
}

/// A weighted sum over workers of sums over their rows is a sum over all the rows, so only local
/// solves need to know where the shards begin.
template <typename T>
class TunedDerivatives final : public Derivatives {
 public:
  TunedDerivatives(const LinearForm& form, Shards shards)
      : form_(form),
        shards_(std::move(shards)),
        x_(design_of(form, shards_, c10::CppTypeToScalarType<T>::value)),
        targets_(shards_.targets.numel()),
        weights_(shards_.weights.defined() ? shards_.rows() : 0),
        kernels_(x_),
        cache_(form.outputs, shards_.rows()),
        all_{x_,
             &cache_,
             targets_.data(),
             0,
             shards_.rows(),
             0,
             shards_.rows(),
             shards_.weights.defined() ? weights_.data() : nullptr},
        workers_(form, shards_, all_) {
    at::from_blob(targets_.data(), {targets_.size() / shards_.rows(), shards_.rows()}, at::kDouble)
        .copy_(shards_.targets.reshape({shards_.rows(), -1}).t());
    if (shards_.weights.defined()) {
      at::from_blob(weights_.data(), {shards_.rows()}, at::kDouble).copy_(shards_.weights);
    }
  }

  Evaluation evaluate(const at::Tensor& w) override { return pass_at(w, true, nullptr); }

  at::Tensor count_correct(const at::Tensor& w) override {
    if (form_.loss == LinearForm::Loss::squared || form_.loss == LinearForm::Loss::softplus_fit) {
      return {};
    }
    const T* weights = arranged(w);
    std::atomic<Index> correct = 0;
    over_blocks(shards_.rows(), {}, {}, [&](Lane<T>& lane, Sweep<T>& sweep, Block block) {
      sweep.multiply(block, weights, lane.logits.data());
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

  // One pass serves several steps, since X (w + a p) = X w + a X p.
  Evaluation along(const at::Tensor& p, std::span<const double> steps, bool gradients) override {
    fill_cache();
    const T* direction = arranged(p);
    Evaluation sums = blank(std::ssize(steps), gradients);
    in_passes(std::ssize(steps), gradients, [&](Index first, Index count) {
      const auto trials = [&](Lane<T>& lane, Sweep<T>& sweep, Block block) {
        sweep.multiply(block, direction, lane.logits.data());
        for (Index t = 0; t < count; ++t) {
          const Logits<T> logits{cache_.logits.data() + block.begin, cache_.stride,
                                 lane.logits.data(), steps[first + t]};
          lane.values[t] += loss(block, logits, gradients ? lane.slope.data() : nullptr, nullptr);
          if (gradients) {
            sweep.accumulate(block, 1, lane.slope.data(), lane.partial(t));
          }
        }
      };
      over_blocks(shards_.rows(), sums.values.narrow(0, first, count),
                  gradients ? sums.gradients.narrow(0, first, count) : at::Tensor(), trials);
    });
    return sums;
  }

  at::Tensor hessian_products(const at::Tensor& vectors) override {
    fill_cache();
    products_ += vectors.size(0) * shards_.workers();
    at::Tensor sums = blank(vectors.size(0), true).gradients;
    in_passes(vectors.size(0), true, [&](Index first, Index count) {
      const T* some = arranged(vectors.narrow(0, first, count));
      over_blocks(shards_.rows(), {}, sums.narrow(0, first, count),
                  [&](Lane<T>& lane, Sweep<T>& sweep, Block block) {
                    T* z = lane.logits.data();
                    for (Index v = 0; v < count; ++v) {
                      sweep.multiply(block, some + v * x_.weights(), z);
                      all_.curve(kernels_, form_, block, z);
                      sweep.accumulate(block, 1, z, lane.partial(v));
                    }
                  });
    });
    return sums;
  }

  at::Tensor batch_gradient(const Batch& batch) override {
    const T* weights = arranged(w_);
    const auto gradient = [&](Lane<T>& lane, Sweep<T>& /*sweep*/, Block block) {
      add_scattered_rows(all_, kernels_, form_,
                         std::span(batch.rows).subspan(block.begin, block.count),
                         std::span(batch.weights).subspan(block.begin, block.count), weights, lane,
                         lane.partial(0));
    };
    const at::Tensor sum = blank(1, true).gradients;
    over_blocks(std::ssize(batch.rows), {}, sum, gradient, 1);
    return sum[0];
  }

  at::Tensor solve_locally(const LocalSolve& job) override {
    fill_cache();
    data(job.given);
    return workers_.solve(job);
  }

  void work_alone(const OwnWork& work) override {
    make_tiles();
    work_in_lanes(form_, shards_, all_, work);
  }

  Index products() const override { return products_ + workers_.products(); }

 private:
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
    for_both_layouts(
        x_, [given, to = interleaved_.data()](Index own, Index index) { to[own] = given[index]; });
    return interleaved_.data();
  }

  Evaluation blank(Index points, bool gradients) const {
    return {at::zeros({points}, at::kDouble),
            gradients ? at::empty({points, x_.weights()}, at::kDouble) : at::Tensor()};
  }

  double loss(Block block, const Logits<T>& logits, T* slope, T* curvature) const {
    return kernels_.loss(form_, all_.logits(block.begin, logits), targets_.data() + block.begin,
                         block.count, slope, curvature);
  }

  /// Dense rows stay in the cache for all the vectors. With sparse rows it is a vector that must.
  template <typename Pass>
  void in_passes(Index points, bool vectors, const Pass& pass) const {
    const Index together = vectors && x_.row_starts != nullptr ? 1 : points;
    for (Index first = 0; first < points; first += together) {
      pass(first, together);
    }
  }

  /// Moving a lane's sums to float64 is a pass over all the weights, which sparse rows must earn.
  Index rows_between_flushes() const {
    const Index entries = x_.row_starts != nullptr ? x_.row_starts[shards_.rows()] + 1 : 0;
    return std::max(32 * block_rows, entries > 0 ? 16 * x_.features * shards_.rows() / entries : 0);
  }

  /// Sums what body(lane, sweep, block) adds to the lanes over a batch of `rows` times `factor`, or
  /// else over all the rows times 1/n.
  template <typename Body>
  void over_blocks(Index rows, const at::Tensor& values, const at::Tensor& vectors,
                   const Body& body, double factor = 0) {
    const Tiles<T>* tiles = factor == 0 ? all_.tiles : nullptr;
    factor = factor != 0 ? factor : 1.0 / static_cast<double>(shards_.total_rows);
    const Index count = vectors.defined() ? vectors.size(0) : 0;
    // Lanes of one vector are kept, since touching new memory costs more than a sparse pass.
    std::vector<Lane<T>> lanes = count <= 1 ? std::move(kept_lanes_) : std::vector<Lane<T>>();
    const Index wanted = lanes_for(work_of(x_, 0, shards_.rows()) / shards_.rows() * rows);
    lanes.erase(lanes.begin() + std::min(wanted, std::ssize(lanes)), lanes.end());
    while (std::ssize(lanes) < wanted) {
      lanes.emplace_back(x_, std::max<Index>(count, 1), 0, rows_between_flushes());
    }
    run_lanes(wanted, wanted, [&](Index lane, Index, Index) {
      lanes[lane].values.assign(values.defined() ? values.numel() : 0, 0);
      Sweep<T> sweep(x_, kernels_, tiles);
      sweep.over(0, rows, lane, wanted, [&](Block block) {
        body(lanes[lane], sweep, block);
        lanes[lane].added(count > 0 ? block.count : 0);
      });
    });
    for (Index t = 0; values.defined() && t < values.numel(); ++t) {
      double sum = 0;
      for (const Lane<T>& lane : lanes) {
        sum += lane.values[t];
      }
      values.mutable_data_ptr<double>()[t] = sum * factor;
    }
    for (Index k = 0; k < count; ++k) {
      drain_lanes(lanes, x_, k, factor, vectors.mutable_data_ptr<double>() + k * x_.weights());
    }
    if (count <= 1) {
      kept_lanes_ = std::move(lanes);
    }
  }

  /// Not in the constructor, since test rows have no use for them.
  void make_tiles() {
    if (!tiles_) {
      tiles_ = Tiles<T>::of(x_, shards_.offsets);
      all_.tiles = tiles_.get();
    }
  }

  Evaluation pass_at(const at::Tensor& w, bool gradient, RowCache<T>* cache) {
    make_tiles();
    const T* weights = arranged(w);
    Evaluation sums = blank(1, gradient);
    over_blocks(shards_.rows(), sums.values, sums.gradients,
                [&](Lane<T>& lane, Sweep<T>& sweep, Block block) {
                  sweep.multiply(block, weights, lane.logits.data());
                  lane.values[0] +=
                      loss(block, {lane.logits.data()}, lane.slope.data(), lane.curvature.data());
                  if (cache != nullptr) {
                    const auto keep = [&](const Buffer<T>& from, const Buffer<T>& to) {
                      copy_rows(from.data(), block_rows, to.data() + block.begin, cache->stride,
                                form_.outputs, block.count);
                    };
                    keep(lane.logits, cache->logits);
                    keep(lane.slope, cache->slope);
                    keep(lane.curvature, cache->curvature);
                  }
                  if (gradient) {
                    sweep.accumulate(block, 1, lane.slope.data(), lane.partial(0));
                  }
                });
    return sums;
  }

  void fill_cache() {
    if (!std::exchange(cached_, true)) {
      pass_at(w_, false, &cache_);
    }
  }

  LinearForm form_;
  Shards shards_;
  Design x_;
  Buffer<double> targets_;
  Buffer<double> weights_;
  Kernels<T> kernels_;
  RowCache<T> cache_;
  std::unique_ptr<Tiles<T>> tiles_;
  ShardView<T> all_;
  TunedWorkers<T> workers_;
  at::Tensor w_;
  bool cached_ = false;
  std::vector<T> interleaved_;
  std::vector<Lane<T>> kept_lanes_;
  Index products_ = 0;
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
