#include <functional>

#include "dingo/compression/options.h"

namespace dingo {

const std::vector<std::string>& CompressorOptions::names() {
  static const std::vector<std::string> all{"none", "top-k",    "rand-k",  "quantize", "natural",
                                            "sign", "low-rank", "float16", "bfloat16", "python"};
  return all;
}

void CompressorOptions::describe_compressor(OptionVisitor& visitor) {
  visitor.choice(
      "name", name, names(),
      "none, top-k, rand-k, quantize, natural, sign, low-rank, float16, bfloat16 or python");
  if (name == "top-k" || name == "rand-k") {
    visitor.count("k", k, Range::at_least(1), "for top-k and rand-k, the entries that are sent");
    visitor.number("fraction", fraction, Range::between(0, 1),
                   "their share in the place of k, and at least one; a tenth if neither is given");
  } else if (name == "quantize") {
    visitor.count("bits", bits, Range::between(1, 32), "for quantize, the bits of each entry");
  } else if (name == "low-rank") {
    visitor.count("rank", rank, Range::at_least(1),
                  "for low-rank, the pairs of vectors for each matrix");
  } else if (name == "python") {
    visitor.function("factory", factory,
                     "for python, FILE.py:NAME or MODULE:NAME of a dingo_optim.Compressor");
    visitor.document("arguments", arguments, "a map of keyword arguments for it");
  }
}

void CompressorOptions::describe(OptionVisitor& visitor) {
  describe_compressor(visitor);
  if (compresses()) {
    visitor.number(
        "shift", shift, Range::between(0, 1),
        "compresses the difference from a vector h, which gains this share of what is sent");
    visitor.flag("feedback", feedback, "adds what one message has missed to the next");
  }
}

void CompressOptions::describe(OptionVisitor& visitor) {
  visitor.named_group("up", std::bind_front(&CompressorOptions::describe, &up));
  visitor.named_group("down", std::bind_front(&CompressorOptions::describe, &down));
}

void LinkOptions::describe_cohorts(OptionVisitor& visitor) {
  visitor.number("participation", participation, Range::between(0, 1),
                 "the share of the workers that is drawn for each iteration, and at least one");
  visitor.number("dropout", dropout, Range::between(0, 0.99),
                 "the chance that such a worker is then unavailable");
}

void LinkOptions::describe(OptionVisitor& visitor) {
  describe_cohorts(visitor);
  visitor.group("compress", std::bind_front(&CompressOptions::describe, &compress));
}

}  // namespace dingo
