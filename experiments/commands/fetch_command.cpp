#include "dingo/core/error.h"
#include "experiments/commands/commands.h"
#include "experiments/fetch/fetch.h"
#include "experiments/support/arguments.h"

namespace dingo {

int fetch_command(const Words& words) {
  const std::optional<Arguments> arguments = parse_arguments(
      {"fetch",
       "NAME...",
       "Downloads, verifies and unpacks cifar10, emnist, mnist, fashion-mnist, a9a, w8a,\n"
       "covtype, rcv1, real-sim or news20.",
       {{"dir", "DIR", "where the data sets go; $DINGO_DATA or ~/.cache/dingo/data if not given"},
        {"mirror", "URL", "a server's folder that has the official files"},
        {"checksums", "FILE", "sha256sum's output, for a mirror whose files are packed anew"},
        {"from", "ARCHIVE", "take the files from this archive or folder, without the internet"},
        {"force", "", "fetch even if the data is there"}}},
      words);
  if (!arguments) {
    return 0;
  }
  if (arguments->has("from") && (arguments->has("mirror") || arguments->has("checksums"))) {
    throw InputError("--from downloads nothing, so it cannot go with --mirror or --checksums");
  }
  for (const std::string& name : arguments->operands) {
    if (!fetch({name, arguments->value("dir"), arguments->value("mirror"),
                arguments->value("checksums"), arguments->value("from"),
                arguments->has("force")})) {
      return 1;
    }
  }
  return 0;
}

}  // namespace dingo
