#include "tests/transport/world.h"

#include <catch2/catch.hpp>
#include <memory>

namespace dingo {
namespace {

std::unique_ptr<World> shared_world;

// A static's destructor would run after main, when CUDA may already have shut down.
struct WorldEnder : Catch::TestEventListenerBase {
  using TestEventListenerBase::TestEventListenerBase;
  void testRunEnded(const Catch::TestRunStats& /*stats*/) override { shared_world.reset(); }
};
CATCH_REGISTER_LISTENER(WorldEnder)

}  // namespace

World& world() {
  if (!shared_world) {
    shared_world = std::make_unique<World>();
  }
  return *shared_world;
}

}  // namespace dingo
