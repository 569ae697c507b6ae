#pragma once

#include "dingo/models/model.h"

namespace dingo {

/// Whether a prepared model has inherited a closed form that is not its loss, as a subclass of a
/// linear model does by overriding `loss` or `forward`, or by adding or freezing a parameter. It is
/// tried on generated rows, so that every rank finds the same.
bool outgrew_closed_form(const std::shared_ptr<Model>& model, const DataShape& shape);

}  // namespace dingo
