#pragma once

namespace dingo {

/// A second base of an exception that asks the program to stop, and so says nothing of the point at
/// which a model threw it.
struct Interruption {};

}  // namespace dingo
