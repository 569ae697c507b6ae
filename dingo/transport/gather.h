#pragma once

#include <string>
#include <vector>

#include "dingo/transport/transport.h"

namespace dingo {

/// Every rank's text, on every rank. No rank returns before all have called.
std::vector<std::string> gather_texts(Transport& transport, const std::string& mine);

}  // namespace dingo
