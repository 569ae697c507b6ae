#pragma once

#include <ATen/TensorOperators.h>
#include <ATen/core/Tensor.h>

#include <array>
#include <cmath>
#include <cstddef>
#include <span>
#include <utility>
#include <vector>

#include "dingo/solvers/batch.h"
#include "dingo/solvers/linear_operator.h"
#include "dingo/solvers/primitives.h"

// Each solver is written once, as a template over OneSystem or ManySystems. Its recurrences stay on
// the host, as an `Each` of scalars. `Scalars` may still be on the device: they can feed further
// vector operations at once, and the host sees them only through `fetch`. The operations mean what
// they do in VectorKernels, and leave alone the rows of systems that have stopped.

namespace dingo::batch {

/// Which systems of a batch are still running.
class Lockstep {
 public:
  explicit Lockstep(std::size_t systems) : running_(systems, true), count_(systems) {}

  const Each<bool>& running() const { return running_; }
  bool any() const { return count_ > 0; }
  void stop(std::size_t i) { set(i, false); }

  /// Calls `body(i)` for each running system, which it may stop.
  template <typename Body>
  void for_running(const Body& body) const {
    for (std::size_t i = 0; i < running_.size(); ++i) {
      if (running_[i]) {
        body(i);
      }
    }
  }
  /// Lets exactly those systems run for which `chosen(i)` holds.
  template <typename Chosen>
  void run_if(const Chosen& chosen) {
    for (std::size_t i = 0; i < running_.size(); ++i) {
      set(i, chosen(i));
    }
  }
  /// A function `stop(i, why)`, which stops a system and notes the reason in its report.
  template <typename Reports>
  auto stopper(Reports& reports) {
    return [this, &reports](std::size_t i, SolverStop why) {
      reports[i].stop = why;
      stop(i);
    };
  }
  /// Stops the systems whose right-hand side is zero or not finite, and reports on them.
  template <typename Norms, typename Reports>
  void stop_trivial(const Norms& b_norm, Reports& reports) {
    for_running([&](std::size_t i) {
      if (b_norm[i] == 0 || !std::isfinite(b_norm[i])) {
        reports[i] = {b_norm[i] == 0 ? SolverStop::converged : SolverStop::not_finite, 0,
                      b_norm[i]};
        stop(i);
      }
    });
  }

 protected:
  bool all() const { return count_ == running_.size(); }
  /// Whether any system has stopped or started since the last call.
  bool take_change() { return std::exchange(changed_, false); }

 private:
  void set(std::size_t i, bool runs) {
    if (std::exchange(running_[i], runs) != runs) {
      count_ = runs ? count_ + 1 : count_ - 1;
      changed_ = true;
    }
  }

  Each<bool> running_;
  std::size_t count_;
  bool changed_ = false;
};

/// A batch of one on the CPU, by vector instructions.
class OneSystem : public Lockstep {
 public:
  template <typename T>
  using Values = std::array<T, 1>;
  using Scalars = Values<double>;

  explicit OneSystem(const at::Tensor& like) : Lockstep(1), cpu_(like) {}

  template <typename T>
  static Values<T> each(const T& value) {
    return {value};
  }

  void set_zero(VectorView x) const {
    if (any()) {
      cpu_.set_zero(x);
    }
  }
  Scalars dot(VectorView x, VectorView y) const { return {any() ? cpu_.dot(x, y) : 0}; }
  template <typename A, typename B>
  void axpby(const A& a, VectorView x, const B& b, VectorView y) const {
    if (any()) {
      cpu_.axpby(only(a), x, only(b), y);
    }
  }
  template <typename A, typename B>
  Scalars axpby_dot(const A& a, VectorView x, const B& b, VectorView y, VectorView z) const {
    return {any() ? cpu_.axpby_dot(only(a), x, only(b), y, z) : 0};
  }
  // For a solver's Lanczos vectors. Unlike the others, these may overwrite the rows of stopped
  // systems.
  /// y -= a x, and then y.z
  Scalars subtract_dot(const Scalars& a, VectorView x, VectorView y, VectorView z) const {
    return axpby_dot(-a[0], x, 1.0, y, z);
  }
  /// y -= a x, and then |y|
  Scalars subtract_norm(const Scalars& a, VectorView x, VectorView y) const {
    return root(subtract_dot(a, x, y, y));
  }
  /// y = x - a y, and then y /= |y| unless that is 0. Returns |y|.
  Scalars next_unit(VectorView x, const Scalars& a, VectorView y) const {
    const Scalars length = root(axpby_dot(1.0, x, -a[0], y, y));
    divide(y, length);
    return length;
  }
  /// It may leave anything where a is 0.
  void divide(VectorView y, const Scalars& a) const { axpby(ratio(1.0, a), y, 0.0, y); }

  void qlp_update(const Values<QlpUpdate>& update, VectorView v, VectorView w_old, VectorView w,
                  VectorView x) const {
    if (any()) {
      cpu_.qlp_update(update[0], v, w_old, w, x);
    }
  }
  void lsmr_update(const Values<LsmrUpdate>& update, VectorView v, VectorView h, VectorView h_bar,
                   VectorView x) const {
    if (any()) {
      cpu_.lsmr_update(update[0], v, h, h_bar, x);
    }
  }

  static Scalars negative(const Scalars& a) { return {-a[0]}; }
  static Scalars root(const Scalars& a) { return {CpuPrimitives::root(a[0])}; }
  template <typename A>
  static Scalars ratio(const A& a, const Scalars& b) {
    return {CpuPrimitives::ratio(only(a), b[0])};
  }
  template <typename... All>
  static std::array<Scalars, sizeof...(All)> fetch(const All&... scalars) {
    return {scalars...};
  }

 private:
  static double only(double a) { return a; }
  static double only(const Scalars& a) { return a[0]; }

  CpuPrimitives cpu_;
};

/// Any number of systems on any device, by tensor operations.
class ManySystems : public Lockstep {
 public:
  template <typename T>
  using Values = std::vector<T>;
  using Scalars = at::Tensor;  ///< systems x 1; in float64, except for those of Lanczos vectors.

  ManySystems(const at::Tensor& like, std::int64_t systems, Workspace& workspace);

  template <typename T>
  Values<T> each(const T& value) const {
    return Values<T>(running().size(), value);
  }

  void set_zero(VectorView x);
  Scalars dot(VectorView x, VectorView y) const;
  template <typename A, typename B>
  void axpby(const A& a, VectorView x, const B& b, VectorView y) {
    mix(factor(a), rows(x), factor(b), y);
  }
  template <typename A, typename B>
  Scalars axpby_dot(const A& a, VectorView x, const B& b, VectorView y, VectorView z) {
    axpby(a, x, b, y);
    return dot(y, z);
  }
  Scalars subtract_dot(const Scalars& a, VectorView x, VectorView y, VectorView z) const;
  Scalars subtract_norm(const Scalars& a, VectorView x, VectorView y) const;
  Scalars next_unit(VectorView x, const Scalars& a, VectorView y) const;
  void divide(VectorView y, const Scalars& a) const;
  void qlp_update(const Values<QlpUpdate>& updates, VectorView v, VectorView w_old, VectorView w,
                  VectorView x);
  void lsmr_update(const Values<LsmrUpdate>& updates, VectorView v, VectorView h, VectorView h_bar,
                   VectorView x);

  static Scalars negative(const Scalars& a) { return a.neg(); }
  static Scalars root(const Scalars& a) { return a.sqrt(); }
  // A system stops before it would use a ratio with b = 0.
  static Scalars ratio(const Scalars& a, const Scalars& b) { return a / b; }
  static Scalars ratio(double a, const Scalars& b) {
    return a == 1 ? b.reciprocal() : b.reciprocal().mul_(a);
  }
  /// Waits for the device, once for all the scalars.
  template <typename... All>
  std::array<Values<double>, sizeof...(All)> fetch(const All&... scalars) {
    std::array<Values<double>, sizeof...(All)> values;
    copy_to_host({scalars...}, values);
    return values;
  }

 private:
  /// A column with a number for each system or, if that is undefined, one number for all.
  struct Factor {
    at::Tensor column;
    double common = 0;
  };

  static Factor factor(double a) { return {{}, a}; }
  Factor factor(const Scalars& a) const { return {a.to(options_.dtype())}; }
  Factor factor(std::span<const double> a) const { return columns(a).front(); }
  /// From a table with one row for each system, in one copy to the device.
  std::vector<Factor> columns(std::span<const double> table) const;

  /// y = a x + b y, in place while all systems run.
  void mix(const Factor& a, const at::Tensor& x, const Factor& b, VectorView y);
  at::Tensor rows(VectorView x) const;
  void assign(VectorView y, const at::Tensor& value);
  void copy_to_host(at::TensorList scalars, std::span<Values<double>> values);

  std::int64_t systems_;
  at::TensorOptions options_;
  Workspace* workspace_;
  at::Tensor mask_;
};

/// A matrix as a batch of one, whose vectors keep their shape.
class OneOperator final : public Operator {
 public:
  explicit OneOperator(LinearOperator* a) : a_(a) {}

  void apply(const at::Tensor& x, const at::Tensor& y, const Each<bool>& /*running*/) override {
    a_->apply(x, y);
  }
  void apply_transpose(const at::Tensor& x, const at::Tensor& y,
                       const Each<bool>& /*running*/) override {
    a_->apply_transpose(x, y);
  }

 private:
  LinearOperator* a_;
};

/// The number of rows; throws unless `b` is a matrix.
std::int64_t systems_in(const at::Tensor& b);

/// Checks a solver's arguments, calls `solve` with the operations that suit them, and adds the
/// reports that it returns to the workspace's tally.
template <typename Report, typename Solve>
Each<Report> in_lockstep(std::int64_t systems, const at::Tensor& b, const at::Tensor& x,
                         Workspace& workspace, const Solve& solve) {
  check_alike(b, x);
  TORCH_CHECK(b.numel() == 0 || b.data_ptr() != x.data_ptr(),
              "the solution cannot overwrite the right-hand side");
  const auto run = [&](auto ops) {
    const auto reports = solve(ops);
    for (const Report& report : reports) {
      workspace.tally().add(report);
    }
    return Each<Report>(reports.begin(), reports.end());
  };
  if (systems == 1 && b.is_cpu() && workspace.primitives() == Primitives::automatic) {
    return run(OneSystem(b));
  }
  return run(ManySystems(b, systems, workspace));
}

}  // namespace dingo::batch
