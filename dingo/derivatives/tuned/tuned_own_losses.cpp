#include "dingo/derivatives/tuned/tuned_own_losses.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <memory>
#include <vector>

#include "dingo/derivatives/tuned/scattered_rows.h"

namespace dingo::tuned {
namespace {

template <typename T>
class TunedOwnLosses final : public OwnLosses {
 public:
  TunedOwnLosses(const LinearForm& form, const Shards& shards, const ShardView<T>& all)
      : form_(form), shards_(&shards), all_(all), kernels_(all.x) {
    all_.x.interleaved = false;
  }

  void assign(std::span<const std::int64_t> workers) {
    views_.assign(workers.size(), all_);
    work_ = 0;
    for (std::size_t i = 0; i < workers.size(); ++i) {
      views_[i].begin = shards_->offsets[workers[i]];
      views_[i].end = shards_->offsets[workers[i] + 1];
      views_[i].mean_factor = shards_->mean_factor(workers[i]);
      work_ += work_of(all_.x, views_[i].begin, views_[i].end);
    }
  }

  Evaluation evaluate(const at::Tensor& points, bool gradients) override {
    return in_parts(work_, gradients, [&](const Part& part) {
      double sum = 0;
      sweep(part, points, [&](Block block) {
        sum += loss(part, block, gradients ? part.lane->slope.data() : nullptr, nullptr);
        std::copy_n(part.lane->slope.data(), form_.outputs * block_rows, part.lane->logits.data());
      });
      return sum * views_[part.worker].mean_factor;
    });
  }

  at::Tensor batch_gradients(const at::Tensor& points, std::span<const Batch> batches) override {
    const std::int64_t work =
        work_ / (views_[0].end - views_[0].begin) * std::ssize(batches[0].rows);
    return in_parts(work, true,
                    [&](const Part& part) {
                      const Batch& batch = batches[part.worker];
                      const std::int64_t rows = std::ssize(batch.rows);
                      for_blocks(rows * part.index / part.count,
                                 rows * (part.index + 1) / part.count, [&](Block block) {
                                   add_scattered_rows(
                                       all_, kernels_, form_,
                                       std::span(batch.rows).subspan(block.begin, block.count),
                                       std::span(batch.weights).subspan(block.begin, block.count),
                                       row_of(points, part), *part.lane, part.out);
                                 });
                      return 0.0;
                    })
        .gradients;
  }

  Product hessians(const at::Tensor& points) override {
    const auto caches = std::make_shared<std::vector<RowCache<T>>>();
    for (const ShardView<T>& view : views_) {
      caches->emplace_back(form_.outputs, view.end - view.begin);
    }
    in_parts(work_, false, [&](const Part& part) {
      const RowCache<T>& cache = (*caches)[part.worker];
      sweep(part, points, [&](Block block) {
        loss(part, block, part.lane->slope.data(), part.lane->curvature.data());
        copy_rows(part.lane->curvature.data(), block_rows,
                  cache.curvature.data() + (block.begin - views_[part.worker].begin), cache.stride,
                  form_.outputs, block.count);
      });
      return 0.0;
    });
    return [this, caches](const at::Tensor& v, const batch::Each<bool>& running) {
      return in_parts(work_, true,
                      [&](const Part& part) {
                        ShardView<T> own = views_[part.worker];
                        own.cache = &(*caches)[part.worker];
                        own.weights = own.logits(own.begin, {}).weights;
                        if (running[part.worker]) {
                          sweep(part, v, [&](Block block) {
                            own.curve(kernels_, form_, {block.begin - own.begin, block.count},
                                      part.lane->logits.data());
                          });
                        }
                        return 0.0;
                      })
          .gradients;
    };
  }

 private:
  /// One lane's share of one worker's rows.
  struct Part {
    std::int64_t worker;
    std::int64_t index;
    std::int64_t count;
    Lane<T>* lane;
    T* out;
  };

  /// For each worker, the sums of what `body` returns and of what it adds to `out`. Lanes take
  /// whole workers unless there are too few.
  template <typename Body>
  Evaluation in_parts(std::int64_t work, bool vectors, const Body& body) {
    const std::int64_t size = std::ssize(views_);
    const std::int64_t d = all_.x.weights();
    const std::int64_t lanes = lanes_for(work);
    const std::int64_t parts = std::max<std::int64_t>(lanes / size, 1);
    while (std::ssize(lanes_) < lanes) {
      lanes_.emplace_back(all_.x, 0, 0);
    }
    const at::Tensor values = at::zeros({size}, at::kDouble);
    const at::Tensor sums =
        at::empty({size * parts, vectors ? d : 0}, c10::CppTypeToScalarType<T>::value);
    std::vector<double> returned(size * parts);
    T* const first = sums.mutable_data_ptr<T>();
    run_lanes(lanes, size * parts, [&](std::int64_t lane, std::int64_t begin, std::int64_t end) {
      for (std::int64_t k = begin; k < end; ++k) {
        T* out = vectors ? std::fill_n(first + k * d, d, T{0}) - d : nullptr;
        returned[k] = body(Part{k / parts, k % parts, parts, &lanes_[lane], out});
      }
    });
    for (std::int64_t k = 0; k < size * parts; ++k) {
      values.mutable_data_ptr<double>()[k / parts] += returned[k];
    }
    return {values, !vectors     ? at::Tensor()
                    : parts == 1 ? sums
                                 : sums.view({size, parts, d}).sum(1)};
  }

  const T* row_of(const at::Tensor& vectors, const Part& part) const {
    return vectors.const_data_ptr<T>() + part.worker * all_.x.weights();
  }

  void sweep(const Part& part, const at::Tensor& vectors,
             c10::function_ref<void(Block)> middle) const {
    const ShardView<T>& view = views_[part.worker];
    sweep_rows<T>(view, kernels_, {view.begin, view.end - view.begin}, part.index, part.count,
                  row_of(vectors, part), part.lane->logits.data(), middle, view.mean_factor,
                  part.out);
  }

  double loss(const Part& part, Block block, T* slope, T* curvature) const {
    return kernels_.loss(form_, all_.logits(block.begin, {part.lane->logits.data()}),
                         all_.targets + block.begin, block.count, slope, curvature);
  }

  LinearForm form_;
  const Shards* shards_;
  ShardView<T> all_;
  Kernels<T> kernels_;
  std::vector<ShardView<T>> views_;
  std::int64_t work_ = 0;
  std::vector<Lane<T>> lanes_;
};

}  // namespace

// A group is large enough to hide the cost of the method's tensor operations, and small enough for
// its vectors and rows to stay in the cache from one local step to the next.
template <typename T>
void work_in_lanes(const LinearForm& form, const Shards& shards, const ShardView<T>& all,
                   const OwnWork& work) {
  const std::int64_t threads = at::get_num_threads();
  const std::int64_t entries = work_of(all.x, 0, shards.rows()) / form.outputs / shards.workers();
  const std::int64_t cached = (std::int64_t{1} << 22U) / (entries + 16 * all.x.weights());
  const std::int64_t size = std::max<std::int64_t>(
      1, std::min({std::max(threads, cached - cached % threads), work.most_at_once,
                   work.memory_budget / work.bytes_each}));
  TunedOwnLosses<T> losses(form, shards, all);
  for (std::span rest(work.workers); !rest.empty();) {
    const std::span group = rest.first(std::min(size, std::ssize(rest)));
    losses.assign(group);
    work.body(group, losses);
    rest = rest.subspan(group.size());
  }
}

template decltype(work_in_lanes<float>) work_in_lanes<float>;
template decltype(work_in_lanes<double>) work_in_lanes<double>;

}  // namespace dingo::tuned
