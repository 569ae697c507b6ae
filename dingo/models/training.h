#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <memory>
#include <vector>

#include "dingo/models/model.h"

namespace dingo {

/// How a model differs in training mode. Between uses, it rests in the mode `fixed`.
///
/// Its *statistics* are the buffers that training changes, joined into one float64 vector on the
/// host.
struct Training {
  std::shared_ptr<Model> model;
  std::vector<at::Tensor> buffers;
  at::Tensor first;             ///< The statistics that it came with.
  bool random = false;          ///< Whether it draws random numbers.
  std::int64_t batch_rows = 0;  ///< Of the fixed batches, if a row's loss depends on the others.

  /// Gives the model these statistics, in new memory, so that no graph sees a change.
  void write(const at::Tensor& statistics) const;
  at::Tensor read() const;
  /// 1 for each statistic that is no count.
  at::Tensor real_entries() const;

  /// The model in a mode and with some statistics, for as long as this lives.
  class Use {
   public:
    Use(const Training& training, Mode mode, const at::Tensor& statistics) : training_(&training) {
      training.write(statistics);
      training.model->set_mode(mode);
    }
    Use(const Use&) = delete;
    Use& operator=(const Use&) = delete;
    ~Use() { training_->model->set_mode(Mode::fixed); }

   private:
    const Training* training_;
  };
};

}  // namespace dingo
