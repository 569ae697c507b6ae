#pragma once

#include "dingo/problem/problem.h"
#include "experiments/document/reader.h"

namespace dingo {

/// Reads the section's `bounds`, if it has them, and finishes the reader.
Node finish_with_bounds(Reader& reader, ObjectiveOptions& objective);

/// Shows the key to a visitor that only lists it.
void describe_bounds(OptionVisitor& visitor);

}  // namespace dingo
