#include "dingo/libtorch/tape.h"

#include <ATen/ATen.h>

#include <catch2/catch.hpp>

#include "fixtures.h"

namespace dingo::fixtures {
namespace {

TEST_CASE("every model's later products are a tape's: the same bits from fewer operations") {
  for (const NamedModel& named : all_models()) {
    CAPTURE(named.name);
    const auto derivatives =
        autograd_derivatives(named.model, shards_for(named, at::kFloat), ample_memory);
    const at::Tensor w = at::randn_like(named.model->weights());
    const at::Tensor vectors = at::randn({4, w.numel()});
    at::Tensor first;
    at::Tensor later;
    const auto operations = [&](at::Tensor& product) {
      return record_calls([&] { product = derivatives->hessian_products(vectors.slice(0, 3)); })
          .value_or(std::vector<RecordedCall>())
          .size();
    };
    derivatives->move_to(w);
    derivatives->hessian_products(vectors.slice(0, 0, 1) * 0);
    const std::size_t by_engine =
        record_calls([&] { derivatives->hessian_products(vectors.slice(0, 3) * 0); })
            .value_or(std::vector<RecordedCall>())
            .size();
    derivatives->hessian_products(vectors);
    derivatives->evaluate(2 * w);  // Points the parameters elsewhere.
    const std::size_t by_tape = operations(later);
    derivatives->move_to(w);
    operations(first);
    CHECK(later.equal(first));
    CHECK(by_tape > 0);
    CHECK(by_tape < by_engine);
  }
}

TEST_CASE("a tape follows writes into views of a buffer, and lists of tensors") {
  const at::Tensor index = at::tensor({2, 0, 2}, at::kLong);
  const at::Tensor scale = at::arange(3.0);
  const auto function = [&](const at::Tensor& v) {
    const at::Tensor buffer = at::zeros({2, 3});
    buffer[1].index_add_(0, index, v * scale.exp());
    buffer[0].add_(v.index({index}));
    return at::cat({buffer.flatten(), v.unbind()[1].unsqueeze(0)});
  };
  at::Tensor result;
  const std::optional<Tape> tape = Tape::record(function, at::ones({3}), result);
  CHECK(result.equal(function(at::ones({3}))));
  const at::Tensor v = at::arange(9.0).cos().slice(0, 2, 8, 2);
  CHECK((tape && (*tape)(v).equal(function(v)) && (*tape)(v).equal(function(v))));
}

TEST_CASE("a tape refuses to replay a constant that has been overwritten") {
  const at::Tensor buffer = at::ones({2, 3});
  at::Tensor result;
  const std::optional<Tape> tape =
      Tape::record([&](const at::Tensor& v) { return v * buffer[1]; }, at::ones({3}), result);
  CHECK((tape && (*tape)(at::ones({3})).equal(result)));
  at::Tensor part = buffer[1];
  at::mul_out(part, result, result + 1);
  CHECK_THROWS_WITH(tape && (*tape)(at::ones({3})).defined(), Catch::Contains("changed in place"));
}

TEST_CASE("there is no tape of what it could not repeat") {
  const std::vector<Tape::Function> functions{
      [](const at::Tensor& v) { return v[0].item<float>() > 0 ? v * 2 : v * 3; },
      [](const at::Tensor& v) { return v + at::from_blob(v.data_ptr(), {3}); },
      [](const at::Tensor& v) { return v + v.tensor_data(); },
      [](const at::Tensor& v) { return v.to_sparse().to_dense(); },
      [](const at::Tensor& v) {
        const at::Tensor constant = at::ones({3});
        const at::Tensor early = v * constant;
        return early + v * constant.add_(1);
      },
      // Its replay throws, since it cannot take a vector of twice the size.
      [](const at::Tensor& v) { return at::arange(2.0).index_select(0, v.to(at::kLong)); }};
  for (std::size_t k = 0; k < functions.size(); ++k) {
    CAPTURE(k);
    at::Tensor result;
    CHECK(!Tape::record(functions[k], at::ones({3}), result));
    CHECK(result.equal(functions[k](at::ones({3}))));
  }
}

}  // namespace
}  // namespace dingo::fixtures
