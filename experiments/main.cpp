#include "experiments/commands/commands.h"

int main(int count, char** words) {
  return dingo::command_main({words + 1, words + count});
}
