#include "experiments/config/python_model.h"

#include <algorithm>

#include "dingo/core/names.h"
#include "dingo/data/text.h"
#include "dingo/models/named_loss.h"
#include "experiments/support/python.h"

namespace dingo {
namespace {

PythonModelMaker python_model_maker = nullptr;

ModelRegistry::Factory configure_python_model(OptionVisitor& visitor) {
  PythonModelOptions options;
  options.describe(visitor);
  return [options](const DataShape& shape) {
    if (options.factory.find(':') == std::string::npos) {
      throw InputError(
          "model 'python' needs `factory`, as FILE.py:NAME or MODULE:NAME, a function that returns "
          "the module");
    }
    if (!NamedLoss::knows(options.loss) && options.loss != "own" &&
        options.loss.find(':') == std::string::npos) {
      throw InputError(text("model.loss cannot be ", shown(options.loss), "; it is ",
                            join(NamedLoss::names()), ", own or FILE.py:NAME"));
    }
    TORCH_CHECK(python_model_maker != nullptr, "a Python model was built outside Python");
    return python_model_maker(shape, options);
  };
}

/// Whether these options, or any below them, are those of a method or a compressor in Python.
bool names_python(const Node& options) {
  return (options.key == "name" && options.value == "python") ||
         std::ranges::any_of(options.items, names_python);
}

[[maybe_unused]] const bool registered_python_model = models().add_entry(
    "python", {"any PyTorch module, from a Python function", configure_python_model});

}  // namespace

void PythonModelOptions::describe(OptionVisitor& visitor) {
  visitor.function("factory", factory, "FILE.py:NAME or MODULE:NAME, which returns the module");
  visitor.document("arguments", arguments, "a map of keyword arguments for the factory");
  visitor.function("loss", loss,
                   join(NamedLoss::names()) +
                       ", FILE.py:NAME of "
                       "loss(output, y), or own if forward(x, y) returns it");
  visitor.choice("targets", targets, {"auto", "classes", "numbers"},
                 "what your own loss gets as y: class numbers from 0, or the labels themselves; "
                 "auto is the labels, as integers if it needs those");
}

void set_python_model_maker(PythonModelMaker maker) {
  python_model_maker = maker;
}

bool needs_python(const Experiment& experiment) {
  return python_model_maker == nullptr &&
         std::ranges::any_of(experiment.setups, [](const Setup& setup) {
           return setup.model_name == "python" || setup.has_terms() || !setup.general.log.empty() ||
                  !std::ranges::all_of(setup.metrics, &std::string::empty,
                                       &MetricEntry::function) ||
                  names_python(setup.filled.at("cluster")) ||
                  std::ranges::any_of(setup.methods, [](const MethodEntry& method) {
                    return std::ranges::any_of(method.trials, names_python, &Trial::options);
                  });
         });
}

void enter_python_if_needed(const Experiment& experiment, const std::string& command,
                            std::vector<std::string> words) {
  if (needs_python(experiment)) {
    words.insert(words.begin(), command);
    continue_in_python(words);
  }
}

}  // namespace dingo
