#pragma once

#include <cstdint>
#include <filesystem>
#include <memory>
#include <string>

#include "dingo/models/model.h"

namespace torch::jit {
struct Module;
}

namespace dingo {

class NamedLoss;

/// A module saved from Python with torch.jit.script or torch.jit.trace.
///
/// With the loss `own`, its forward(x, y) or forward(x) returns the loss, and a method
/// `logits(x)`, if it has one, gives the test accuracy.
class TorchScript : public Model {
 public:
  struct Options {
    std::filesystem::path path;
    std::string loss = "cross-entropy";
    std::string targets = "classes";

    void describe(OptionVisitor& visitor);
  };

  TorchScript(const DataShape& shape, const Options& options);
  at::Tensor forward(const at::Tensor& x) override;
  at::Tensor loss(const at::Tensor& output, const at::Tensor& targets) override;
  at::Tensor batch_loss(const at::Tensor& x, const at::Tensor& targets) override;
  Targets targets() const override;
  void prepare(at::ScalarType dtype, at::Device device) override;
  void set_mode(Mode mode) override;
  std::vector<std::string> model_notes() const override;

 private:
  void check_signature();
  void share_tensors();
  at::Tensor call(const std::string& method, const at::Tensor& x, const at::Tensor& y = {});
  [[noreturn]] void refuse(const std::string& reason) const;

  Options options_;
  at::ScalarType dtype_ = at::kFloat;
  std::shared_ptr<NamedLoss> loss_;  ///< Null if the module has its own.
  std::shared_ptr<torch::jit::Module> module_;
  bool takes_targets_ = false;
};

}  // namespace dingo
