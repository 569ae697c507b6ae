#pragma once

#include <cstdint>

#include "dingo/models/model.h"

// How a prepared model is to be called. That decides how its rows are stored, so it is found before
// them, from its type and on the sample of its DataShape.

namespace dingo {

/// Whether it fails on numbers and runs on int64, as an embedding does.
bool needs_integers(Model& model, const DataShape& shape);

/// How many logits a classifier gives for a row; 0 if it gives none.
std::int64_t logit_count(Model& model, const DataShape& shape, bool integers);

/// Whether it has inherited a linear form from a built-in model, which need not be its loss.
bool outgrew_closed_form(const Model& model);

}  // namespace dingo
