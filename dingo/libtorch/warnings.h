#pragma once

#include <c10/util/Exception.h>

namespace dingo {

/// Drops LibTorch's warnings on this thread while it lives.
class SilenceTorch : c10::WarningHandler {
  void process(const c10::Warning& /*warning*/) override {}
  c10::WarningUtils::WarningHandlerGuard guard_{this};
};

}  // namespace dingo
