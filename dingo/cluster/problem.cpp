#include "dingo/cluster/problem.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cstring>
#include <numeric>
#include <span>
#include <utility>
#include <variant>

#include "dingo/core/error.h"
#include "dingo/data/storage.h"
#include "dingo/derivatives/check.h"

namespace dingo {
namespace {

std::vector<double> distinct_labels(std::vector<double> labels) {
  std::ranges::sort(labels);
  labels.erase(std::unique(labels.begin(), labels.end()), labels.end());
  return labels;
}

void require_table(const Table& table, const Dataset& data, const char* part) {
  const auto size =
      std::visit([](const auto& values) { return std::ssize(values); }, table.features);
  const std::int64_t features = data.train.width();
  if (table.rows < 1 || features < 1 || size != table.rows * features ||
      (!table.labels.empty() && std::ssize(table.labels) != table.rows)) {
    throw InputError(text(data.name, ": the ", part, " data has ", table.rows, " rows, ", size,
                          " values and ", table.labels.size(),
                          " labels, which do not make rows of ", features, " features"));
  }
}

void require_labels(const Dataset& data, Targets targets, const std::vector<double>& classes) {
  if (targets != Targets::none && classes.empty()) {
    throw InputError(text(data.name, ": the model needs labels, and the data has none"));
  }
  if (targets == Targets::numbers && !data.label_names.empty()) {
    throw InputError(text(data.name, ": the model fits numbers, but the labels are text, such as '",
                          data.label_names.front(), "'"));
  }
  if (targets != Targets::classes) {
    return;
  }
  if (classes.size() < 2) {
    throw InputError(text(data.name,
                          ": every training row has the same label, and a classifier "
                          "needs at least two classes"));
  }
  for (std::size_t row = 0; data.test && row < data.test->labels.size(); ++row) {
    const double label = data.test->labels[row];
    if (!std::ranges::binary_search(classes, label)) {
      throw InputError(text(data.name, ": test row ", row + 1, " has the label ",
                            data.label_names.empty()
                                ? text(label)
                                : data.label_names.at(static_cast<std::size_t>(label)),
                            ", which no training row has"));
    }
  }
}

/// Copies some rows of a table into the form that the problem's derivatives take.
Shards gather_rows(const Table& table, std::span<const std::int64_t> rows,
                   const std::vector<double>& classes, const Problem& problem) {
  const ProblemOptions& options = problem.options;
  const std::int64_t features = table.width();
  Shards shards;
  shards.scale = table.scale;
  shards.shape = table.shape;
  shards.total_rows = table.rows;
  shards.offsets = {0, std::ssize(rows)};
  std::visit(
      [&]<typename T>(const std::vector<T>& values) {
        shards.features =
            at::empty({std::ssize(rows), features}, c10::CppTypeToScalarType<T>::value);
        T* to = static_cast<T*>(shards.features.mutable_data_ptr());
        for (const std::int64_t row : rows) {
          to = std::copy_n(values.data() + row * features, features, to);
        }
      },
      table.features);
  if (problem.derivative_path() != "tuned" || shards.features.scalar_type() != at::kByte) {
    if (options.device.is_cpu() && shards.features.scalar_type() == at::kByte) {
      Storage{.float64 = options.dtype == at::kDouble}.require_room(
          std::ssize(rows), features, "autograd needs the images as numbers, not bytes");
    }
    // Converted here, before any method's clock starts.
    shards.features = shards.features.to(options.device).to(options.dtype);
    if (shards.scale != 1) {
      shards.features.mul_(std::exchange(shards.scale, 1));
    }
  }

  const Targets kind = problem.model->targets();
  std::vector<double> targets(rows.size());
  for (std::size_t i = 0; kind != Targets::none && i < rows.size(); ++i) {
    const double label = table.labels[rows[i]];
    targets[i] =
        kind == Targets::numbers
            ? label
            : static_cast<double>(std::ranges::lower_bound(classes, label) - classes.begin());
  }
  shards.targets = at::tensor(targets, at::kDouble)
                       .to(options.device, kind == Targets::classes ? at::kLong : options.dtype);
  return shards;
}

Shards training_shards(const Table& train, const std::vector<double>& classes,
                       const Problem& problem) {
  const PartitionOptions& cluster = problem.options.cluster;
  const Partition partition =
      partition_rows(train.rows, train.labels, cluster, problem.options.seed);
  const Transport& transport = *problem.transport;
  if (transport.size() > cluster.workers) {
    throw InputError(text("cluster.workers is ", cluster.workers, ", but there are ",
                          transport.size(), " ranks and every rank needs a worker"));
  }
  const std::vector<std::int64_t> firsts = even_offsets(cluster.workers, transport.size());
  const std::int64_t first = firsts[transport.rank()];
  const std::int64_t last = firsts[transport.rank() + 1];
  const std::int64_t begin = partition.offsets[first];
  Shards shards =
      gather_rows(train, std::span(partition.order).subspan(begin, partition.offsets[last] - begin),
                  classes, problem);
  shards.first_worker = first;
  shards.offsets.clear();
  for (std::int64_t worker = first; worker <= last; ++worker) {
    shards.offsets.push_back(partition.offsets[worker] - begin);
  }
  return shards;
}

std::optional<Shards> test_slice(const Table& test, const std::vector<double>& classes,
                                 const Problem& problem) {
  const std::vector<std::int64_t> offsets = even_offsets(test.rows, problem.transport->size());
  const int rank = problem.transport->rank();
  std::vector<std::int64_t> rows(offsets[rank + 1] - offsets[rank]);
  std::iota(rows.begin(), rows.end(), offsets[rank]);
  if (rows.empty()) {
    return std::nullopt;
  }
  return gather_rows(test, rows, classes, problem);
}

}  // namespace

void ObjectiveOptions::describe(OptionVisitor& visitor) {
  visitor.number("l2", l2, Range::at_least(0), "weight of |w|^2 / 2; 1/n if not given");
  visitor.choice(
      "derivatives", derivatives, {"auto", "autograd", "tensor"},
      "auto is the fastest path that the model has; tensor is the CUDA path, on any device");
  visitor.number("memory_budget_mb", memory_budget_mb, Range::inside(0, 1e12),
                 "for autograd's kept graphs; beyond it the work is done in chunks");
}

std::string Problem::derivative_path() const {
  const std::string& asked = options.objective.derivatives;
  if (asked == "autograd" || !model->linear_form()) {
    return "autograd";
  }
  return asked == "auto" && options.device.is_cpu() ? "tuned" : "tensor";
}

std::unique_ptr<Derivatives> Problem::derivatives(const Shards& shards) const {
  const std::string path = derivative_path();
  if (const std::optional<LinearForm> form = model->linear_form(); form && path != "autograd") {
    return (path == "tuned" ? tuned_derivatives : tensor_derivatives)(*form, shards, options.dtype);
  }
  return autograd_derivatives(
      model, shards, static_cast<std::int64_t>(options.objective.memory_budget_mb * (1 << 20)));
}

Problem make_problem(const Dataset& data, const ModelRegistry::Factory& make_model,
                     const ProblemOptions& options, std::shared_ptr<Transport> transport) {
  if (options.dtype != at::kFloat && options.dtype != at::kDouble) {
    throw InputError(text("dtype is ", options.dtype, " but must be float32 or float64"));
  }
  require_table(data.train, data, "training");
  if (data.test) {
    require_table(*data.test, data, "test");
  }
  Problem problem;
  problem.transport = std::move(transport);
  problem.options = options;
  problem.l2 = validated(options.objective).l2.value_or(1.0 / static_cast<double>(data.train.rows));

  const std::vector<double> classes = distinct_labels(data.train.labels);
  at::Generator generator = at::detail::getDefaultCPUGenerator();
  generator.set_current_seed(options.seed);
  problem.model = make_model({data.train.shape, std::ssize(classes)});
  require_labels(data, problem.model->targets(), classes);
  if (options.objective.derivatives == "tensor" && !problem.model->linear_form()) {
    throw InputError("model.derivatives is tensor, but only linear models have a closed form");
  }
  if (problem.model->trainable().empty()) {
    throw InputError("the model has no trainable parameters");
  }
  problem.model->prepare(options.dtype, options.device);
  problem.start = problem.model->weights();

  problem.train = training_shards(data.train, classes, problem);
  if (!problem.model->linear_form()) {
    require_deterministic(*problem.model, problem.train.features.unflatten(1, data.train.shape),
                          problem.train.targets);
  }
  if (problem.model->targets() == Targets::classes && data.test && !data.test->labels.empty()) {
    problem.test = test_slice(*data.test, classes, problem);
  }
  return problem;
}

Table make_table(const at::Tensor& x, const at::Tensor& y) {
  if (x.dim() < 2 || (y.defined() && y.numel() != x.size(0))) {
    throw InputError(
        text("features need at least two dimensions and labels one number for each row, but the "
             "shapes are ",
             x.sizes(), " and ", y.defined() ? text(y.sizes()) : "none"));
  }
  if (!x.isfinite().all().item<bool>() || (y.defined() && !y.isfinite().all().item<bool>())) {
    throw InputError("features and labels must be finite, but some are NaN or infinite");
  }
  const auto values = []<typename T>(const at::Tensor& tensor, T /*type*/) {
    const at::Tensor dense =
        tensor.detach().to(at::kCPU, c10::CppTypeToScalarType<T>::value).contiguous();
    return std::vector<T>(dense.const_data_ptr<T>(), dense.const_data_ptr<T>() + dense.numel());
  };
  Table table;
  table.rows = x.size(0);
  table.shape = x.sizes().slice(1).vec();
  table.features =
      x.scalar_type() == at::kFloat ? FeatureStore(values(x, 0.0F)) : FeatureStore(values(x, 0.0));
  if (y.defined()) {
    table.labels = values(y, 0.0);
  }
  return table;
}

}  // namespace dingo
