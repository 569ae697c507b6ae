#include <ATen/ATen.h>

#include <catch2/catch.hpp>
#include <cmath>
#include <string>
#include <vector>

#include "dingo/cluster/wire.h"
#include "dingo/compression/compressor.h"
#include "dingo/derivatives/triangles.h"
#include "dingo/solvers/eigenpairs.h"
#include "tests/support/problems.h"

namespace dingo::testing {
namespace {

/// Of very different sizes, with a few zeros.
at::Tensor awkward_numbers(std::int64_t size, std::int64_t seed) {
  Random random(seed, "awkward");
  std::vector<double> values(size);
  for (double& value : values) {
    value = random.below(9) == 0 ? 0 : random.normal() * std::exp(random.normal());
  }
  return at::tensor(values, at::kDouble);
}

struct Sent {
  Compressor::Fields fields;
  at::Tensor received;
};

/// As so many workers would send the same vector.
Sent sent_by(std::int64_t workers, const Compressor& compressor, const at::Tensor& v,
             const PartForm& form) {
  Compressor::Streams streams;
  for (std::int64_t i = 0; i < workers; ++i) {
    streams.emplace_back(3, "test", 0, i);
  }
  const Compressor::Fields fields = compressor.encode(v.repeat({workers, 1}), form, streams);
  return {fields, compressor.decode(fields, form, streams)};
}

PartForm as_matrix(std::int64_t rows, std::int64_t columns, at::ScalarType type = at::kDouble) {
  return {rows * columns + 3, type, {{2, rows, columns}}};
}

TEST_CASE("a compressor without bias keeps to its variance") {
  const CompressorOptions options =
      GENERATE(values<CompressorOptions>({{.name = "rand-k", .k = 1},
                                          {.name = "rand-k", .fraction = 0.4},
                                          {.name = "quantize", .bits = 1},
                                          {.name = "quantize", .bits = 2},
                                          {.name = "quantize", .bits = 12},
                                          {.name = "natural"}}));
  const PartForm form{GENERATE(2, 13, 40), at::kDouble};
  const at::Tensor v = awkward_numbers(form.size, form.size);
  const auto compressor = make_compressor(options, form.size, "");
  constexpr std::int64_t draws = 4000;
  const at::Tensor errors = sent_by(draws, *compressor, v, form).received - v;
  const auto variance = errors.square().sum(1).mean().item<double>();
  CAPTURE(options.name, options.bits, form.size);
  CHECK(variance <= 1.1 * compressor->variance(form).value_or(0) * v.dot(v).item<double>());
  CHECK(errors.mean(0).square().sum().item<double>() <= 12 * variance / draws + 1e-28);
  CHECK(variance > 0);
}

TEST_CASE("a contraction keeps to its bound") {
  const CompressorOptions options =
      GENERATE(values<CompressorOptions>({{.name = "top-k", .k = 1},
                                          {.name = "top-k"},
                                          {.name = "sign"},
                                          {.name = "low-rank"},
                                          {.name = "low-rank", .rank = 2},
                                          {.name = "float16"},
                                          {.name = "bfloat16"}}));
  const std::int64_t seed = GENERATE(range(0, 6));
  const PartForm form = seed == 0 ? PartForm{.size = 21, .type = at::kDouble, .side = 6}
                                  : as_matrix(3 + seed, 11 - seed);
  const at::Tensor v = awkward_numbers(form.size, seed);
  const auto compressor = make_compressor(options, form.size, "");
  const at::Tensor error = sent_by(1, *compressor, v, form).received[0] - v;
  const auto square = [&](const at::Tensor& x) {
    return (form.side > 0 && options.name == "low-rank" ? symmetric_from(x) : x)
        .square()
        .sum()
        .item<double>();
  };
  CAPTURE(options.name, seed);
  CHECK(square(error) <= (1 - compressor->contraction(form).value_or(1)) * square(v));
  CHECK(square(error) > 0);
}

TEST_CASE("the ledger counts the packed bytes, and they are what travels") {
  const auto [options, bytes] = GENERATE(table<CompressorOptions, std::int64_t>(
      {{{.name = "top-k", .k = 50}, 50 * 4 + (50 * 10 + 7) / 8},
       {{.name = "rand-k", .k = 50}, 50 * 4},
       {{.name = "quantize", .bits = 3}, 4 + (1003 * 3 + 7) / 8},
       {{.name = "natural"}, (1003 * 9 + 7) / 8},
       {{.name = "sign"}, 4 + (1003 + 7) / 8},
       {{.name = "low-rank", .rank = 2}, 4 * (2 * (20 + 50) + 3)},
       {{.name = "float16"}, 2006},
       {{.name = "bfloat16"}, 2006}}));
  const PartForm form = as_matrix(20, 50, at::kFloat);
  const auto compressor = make_compressor(options, form.size, "");
  const at::Tensor v = awkward_numbers(form.size, 1).to(at::kFloat);
  const Sent sent = sent_by(64, *compressor, v, form);
  std::int64_t counted = 0;
  for (const at::Tensor& field : sent.fields) {
    counted += bytes_of_each(field)[5];
  }
  PacketWriter writer(at::kCPU);
  writer.tensors(sent.fields);
  CAPTURE(options.name);
  CHECK(counted == bytes);
  CHECK(writer.seal().frame.numel() / 64 - bytes <= 1);
  CHECK(sent_by(1, *compressor, at::zeros_like(v), form).received.eq(0).all().item<bool>());
  for (const double bad : {NAN, INFINITY}) {
    v[777] = bad;
    CHECK(!sent_by(1, *compressor, v, form).received.isfinite().all().item<bool>());
  }
}

TEST_CASE("top-k gives a tie to the lower position") {
  const at::Tensor v = at::tensor({1.0, -2.0, 2.0, 5.0, 2.0}, at::kDouble);
  const auto compressor = make_compressor({.name = "top-k", .k = 3}, 5, "");
  CHECK(sent_by(1, *compressor, v, {5, at::kDouble})
            .received[0]
            .equal(at::tensor({0.0, -2.0, 2.0, 5.0, 0.0}, at::kDouble)));
}

TEST_CASE("packed bits come back, for every width") {
  const std::int64_t bits = GENERATE(range(1, 33));
  const at::Tensor codes =
      (at::arange(3 * 37, at::kLong).view({3, 37}) * 2654435761 % (std::int64_t{1} << bits));
  const at::Tensor bytes = pack_bits(codes, bits);
  CHECK(bytes.size(1) == (37 * bits + 7) / 8);
  CHECK(unpack_bits(bytes, bits, 37).equal(codes));
}

TEST_CASE("Lanczos steps find the eigenpairs of largest size") {
  constexpr std::int64_t n = 120;
  const at::Tensor full = awkward_numbers(n * n, 2).view({n, n});
  const at::Tensor thin = full.slice(1, 0, 2);
  const at::Tensor matrices =
      at::stack({full + full.t(), -thin.mm(thin.t()), at::eye(n, at::kDouble), 0 * full});
  const auto [values, vectors] = leading_eigenpairs(matrices, 3);
  const at::Tensor expected = std::get<0>(at::linalg_eigvalsh(matrices).abs().topk(3));
  CHECK(relative_error(values.abs(), expected) < 1e-9);
  CHECK(relative_error(vectors.bmm(matrices), values.unsqueeze(2) * vectors) < 1e-7);
  CHECK(relative_error(vectors.bmm(vectors.mT()), at::eye(3, at::kDouble).expand({4, 3, 3})) <
        1e-9);
}

}  // namespace
}  // namespace dingo::testing
