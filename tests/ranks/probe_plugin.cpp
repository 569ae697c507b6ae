// A method that uses exchange_with, for runs on several ranks.

#include "tests/support/one_worker_probe.h"

[[maybe_unused]] static const bool registered_probe = dingo::methods().add_entry(
    "probe", {"", [](dingo::OptionVisitor&) {
                return dingo::testing::scripted(dingo::testing::probe_one_worker);
              }});
