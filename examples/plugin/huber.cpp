// A new model in one file: linear regression with the pseudo-Huber loss, which is robust and
// smooth.

#include <ATen/ATen.h>
#include <dingo/dingo.h>

class Huber : public dingo::Model {
 public:
  struct Options {
    double delta = 1;

    void describe(dingo::OptionVisitor& visitor) {
      visitor.number("delta", delta, dingo::Range::positive(), "where the loss turns linear");
    }
  };

  Huber(const dingo::DataShape& shape, const Options& options)
      : delta_(options.delta), weight_(register_parameter("weight", at::zeros(shape.features()))) {}

  at::Tensor forward(const at::Tensor& x) override { return x.flatten(1).mv(weight_); }

  at::Tensor loss(const at::Tensor& output, const at::Tensor& y) override {
    return delta_ * delta_ * ((((output - y) / delta_).square() + 1).sqrt() - 1);
  }

  dingo::Targets targets() const override { return dingo::Targets::numbers; }

 private:
  double delta_;
  at::Tensor weight_;
};

DINGO_REGISTER_MODEL(Huber, "huber", "linear regression with the pseudo-Huber loss");
