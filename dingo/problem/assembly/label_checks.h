#pragma once

#include <string>
#include <vector>

#include "dingo/data/dataset.h"
#include "dingo/models/model.h"

namespace dingo {

/// Throws InputError unless the labels suit the model and these classes, and adds to the
/// notes what looks like a slip.
void check_labels(const Dataset& data, const Model& model, const std::vector<double>& classes,
                  bool float32, std::vector<std::string>& notes);

/// The label as it was written.
std::string label_text(const Dataset& data, double label);

}  // namespace dingo
