#pragma once

#include <memory>
#include <string>
#include <vector>

#include "dingo/models/model.h"
#include "experiments/config/experiment.h"

// The model `python`. Its options are known everywhere, but only the Python package can build it.

namespace dingo {

struct PythonModelOptions {
  std::string factory;
  std::string arguments;  ///< JSON, or empty.
  std::string loss = "cross-entropy";
  std::string targets = "auto";

  void describe(OptionVisitor& visitor);
};

using PythonModelMaker = std::shared_ptr<Model> (*)(const DataShape&, const PythonModelOptions&);
void set_python_model_maker(PythonModelMaker maker);

/// Whether the experiment has such a model, a `problem`, a log, or a method or a metric in Python,
/// and this process is not Python.
bool needs_python(const Experiment& experiment);
/// If it does, starts `dingo COMMAND WORDS...` anew within Python, and does not return.
void enter_python_if_needed(const Experiment& experiment, const std::string& command,
                            std::vector<std::string> words);

}  // namespace dingo
