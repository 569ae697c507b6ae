#define CATCH_CONFIG_RUNNER
#include <catch2/catch.hpp>

int main(int count, char** words) {
  return Catch::Session().run(count, words);
}
