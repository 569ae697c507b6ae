#pragma once

#include <string>

#include "dingo/inspect/inspect.h"
#include "dingo/problem/assembly/assembly.h"

namespace dingo {

/// A problem without terms. It has the prepared model and all that follows from its weights: what
/// the penalties cover, the box, and the start, which is projected onto the bounds with a note.
Problem problem_of_weights(std::shared_ptr<Model> model, const Blueprint& blueprint,
                           bool notes = true);

/// Takes note of what has been found of a term's derivatives. `opening` names the term.
void heed_derivatives(Problem& problem, const Facts& facts, const std::string& opening);

}  // namespace dingo
