#include <ATen/ATen.h>

#include <algorithm>
#include <iostream>
#include <map>

#include "dingo/data/row_places.h"
#include "dingo/data/text.h"
#include "dingo/problem/assembly/steps.h"
#include "dingo/problem/predict.h"
#include "dingo/solvers/numbers.h"
#include "experiments/commands/commands.h"
#include "experiments/config/python_model.h"
#include "experiments/results/weights.h"
#include "experiments/run/data_cache.h"
#include "experiments/run/problems.h"
#include "experiments/support/arguments.h"
#include "experiments/support/files.h"
#include "experiments/support/log.h"

namespace dingo {
namespace {

namespace fs = std::filesystem;

fs::path results_above(const fs::path& run) {
  for (fs::path folder = run; folder != folder.root_path(); folder = folder.parent_path()) {
    if (fs::exists(folder / "summary.json")) {
      return folder;
    }
  }
  throw InputError(text(run.string(), ": this is not a folder that `dingo run` wrote"));
}

/// The one finished run at or below `run`, and the folder of its weights.
std::pair<Job, fs::path> finished_run(const Experiment& experiment, const fs::path& root,
                                      const fs::path& run) {
  std::map<fs::path, Job> found;
  for (const Job& job : plan_jobs(experiment)) {
    const fs::path folder =
        root / (run == root / job.folder() ? job.folder() : job.method_folder());
    if (std::ranges::mismatch(run, folder).in1 == run.end() && fs::exists(folder / "weights.npy")) {
      found.emplace(folder, job);
    }
  }
  if (found.size() != 1) {
    Words folders;
    for (const auto& entry : found) {
      folders.push_back(entry.first.string());
    }
    throw InputError(
        text(run.string(),
             found.empty() ? ": it holds no finished run" : ": it holds several runs; name one of ",
             join(folders)));
  }
  return {found.begin()->second, found.begin()->first};
}

/// Results of format 1 saved none, so it is worked out from their training data.
SavedEncoding encoding_of(const Job& job, const fs::path& root) {
  if (const fs::path file = root / folder_name(job.setup->folder) / encoding_file;
      fs::exists(file)) {
    return read_encoding(file);
  }
  Setup setup = *job.setup;
  setup.general.device = "cpu";
  setup.model.objective.labels = "sorted";
  World world;
  DataCache cache;
  const Dataset& data = cache.get(setup, job.seed, world);
  return saved_encoding(build_problem(setup, job.seed, data, world, /*vetted=*/false), data);
}

/// They belong to the buffers that a batch changes in training mode.
void restore_statistics(const std::shared_ptr<Model>& model, const fs::path& file,
                        const at::Tensor& rows, bool integers) {
  const at::Tensor x =
      at::cat({rows, rows.flip(0)}).to(integers ? at::kLong : model->weights().scalar_type());
  find_training(
      model, [&] { model->forward(x); }, *in_process_transport())
      .write(read_npy_vector(file));
  model->set_mode(Mode::evaluate);
}

/// Quoted where needed, and never a formula to a spreadsheet.
std::string text_cell(const std::string& words) {
  const bool formula =
      words.find_first_of("=+-@\t") == 0 && words.size() > 1 && !parse_number(words);
  if (!formula && words.find_first_of(",\"\n\r") == std::string::npos) {
    return words;
  }
  std::string cell = formula ? "\"'" : "\"";
  for (const char c : words) {
    cell.append(c == '"' ? 2 : 1, c);
  }
  return cell + '"';
}

std::string prediction_table(const Model& model, at::Tensor outputs, const SavedEncoding& saved,
                             const Dataset& data, bool logits) {
  const at::Tensor classes = saved.classes.empty() ? at::Tensor() : model.predict(outputs);
  if (const LossTraits traits = model.loss_traits(); traits.response) {
    outputs = traits.response(outputs);
  }
  const std::int64_t shown = classes.defined() && !logits ? 0 : outputs.size(1);
  std::string lines = classes.defined() ? "row,prediction" : "row";
  for (std::int64_t k = 0; k < shown; ++k) {
    lines += text(classes.defined() ? ",logit" : ",prediction", shown > 1 ? text("_", k) : "");
  }
  const std::vector<double> values = to_numbers(outputs);
  const std::vector<double> chosen =
      classes.defined() ? to_numbers(classes) : std::vector<double>();
  const Table& rows = data.train;
  for (std::int64_t origin = 0, row = 0; origin < rows_read(data); ++origin) {
    lines += text("\n", origin);
    if (!rows.origins.empty() && (row == rows.rows || rows.origins[row] != origin)) {
      lines += classes.defined() ? "," : "";  // The row lacks a value, so it has no prediction.
      for (std::int64_t k = 0; k < shown; ++k) {
        lines += ",nan";
      }
      continue;
    }
    if (classes.defined()) {
      const auto number = static_cast<std::size_t>(chosen[row]);
      lines += "," + (number < saved.classes.size() ? text_cell(saved.classes[number])
                                                    : text("output ", number));
    }
    for (std::int64_t k = 0; k < shown; ++k) {
      lines += "," + number_text(values[row * outputs.size(1) + k]);
    }
    ++row;
  }
  return lines + "\n";
}

}  // namespace

int predict_command(const Words& words) {
  const std::optional<Arguments> arguments = parse_arguments(
      {"predict",
       "RUN FILE",
       "Applies a finished run, such as results/mine/dingo, to the rows of FILE, and prints a CSV\n"
       "table. Rows are numbered from 0, and need no labels.",
       {{"logits", "", "also give a classifier's outputs"},
        {"out", "FILE", "write the table to this new file"}}},
      words);
  if (!arguments) {
    return 0;
  }
  if (arguments->operands.size() != 2) {
    throw InputError("dingo predict takes a run's folder and one file of rows");
  }
  if (arguments->has("out") && fs::exists(arguments->value("out"))) {
    throw InputError(text(arguments->value("out"), " already exists"));
  }
  const fs::path run =
      fs::weakly_canonical(fs::absolute(arguments->operands[0]) / "x").parent_path();
  const fs::path root = results_above(run);
  const Experiment experiment = read_experiment({root / "config.yaml"});
  if (experiment.setups[0].has_terms()) {
    throw InputError(text(
        root.string(),
        " is of a `problem`, which has no model to apply; its runs' weights are in weights.npy"));
  }
  enter_python_if_needed(experiment, "predict", words);
  const auto [job, folder] = finished_run(experiment, root, run);
  const SavedEncoding saved = encoding_of(job, root);
  const bool float64 = job.setup->general.dtype == "float64";
  const Dataset data =
      load_new_rows(job.setup->data, arguments->operands[1], saved.encoding, {.float64 = float64});
  std::ranges::for_each(data.notes, log_warning);
  if (saved.integer_inputs && (!data.train.whole_numbers || data.train.scale != 1)) {
    throw InputError(text(arguments->operands[1],
                          ": the model takes integers, but these are not all whole numbers"));
  }

  const DataShape shape{saved.encoding.shape, std::ssize(saved.classes), saved.label_shape,
                        [&] { return sample_rows(data.train, {}, {}); }};
  at::manual_seed(job.seed);  // For what the model draws and does not train.
  const std::shared_ptr<Model> model = job.setup->make_model(shape);
  model->prepare(float64 ? at::kDouble : at::kFloat, at::kCPU);
  model->set_weights(read_npy_vector(folder / "weights.npy"));
  if (fs::exists(folder / statistics_file)) {
    restore_statistics(model, folder / statistics_file, sample_rows(data.train, {}, {}).x,
                       saved.integer_inputs);
  }
  const std::string table =
      prediction_table(*model, model_outputs(*model, data.train, saved.integer_inputs), saved, data,
                       arguments->has("logits"));
  if (arguments->has("out")) {
    write_atomically(fs::absolute(arguments->value("out")), table);
  } else {
    std::cout << table;
  }
  return 0;
}

}  // namespace dingo
