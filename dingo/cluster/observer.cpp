#include "dingo/cluster/observer.h"

#include <ATen/ATen.h>

#include <utility>

#include "dingo/problem/summands.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {

Observer::Observer(const Problem& problem, Channel& channel, Workers& workers,
                   std::function<bool()> interrupted)
    : box_(&problem.box), channel_(&channel) {
  Problem tested = problem;
  tested.terms = nullptr;
  const std::shared_ptr<Derivatives> test =
      problem.test ? tested.derivatives(*problem.test) : nullptr;
  const double test_rows = problem.test ? static_cast<double>(problem.test->rows()) : 0;
  handler_ =
      channel.add_in(at::kDouble, [&workers, test, test_rows, count = term_columns(problem).size(),
                                   interrupted = std::move(interrupted)](const Message& request) {
        workers.refusal_ = nullptr;
        const bool glancing = !request.numbers.empty();
        const bool skipped = glancing && !workers.has_evaluated(request[0]);
        Message reply = skipped ? Message{at::zeros_like(request.vectors), {0}}
                                : workers.value_and_gradient_at(request[0]);
        const at::Tensor correct =
            test && !glancing ? test->count_correct(request[0]) : at::Tensor();
        reply.numbers.push_back(correct.defined() ? correct.item<double>() : 0);
        reply.numbers.push_back(correct.defined() ? test_rows : 0);
        reply.numbers.push_back(interrupted && interrupted() ? 1 : 0);
        reply.numbers.push_back(skipped ? 1 : 0);
        std::vector<double> terms = count == 0 || workers.has_evaluated(request[0])
                                        ? workers.terms_here_
                                        : workers.backend().term_values();
        terms.resize(count);
        reply.numbers.insert(reply.numbers.end(), terms.begin(), terms.end());
        return reply;
      });
}

Observation Observer::observe(const at::Tensor& w) {
  return ask(message({w}));
}

Observation Observer::glance(const at::Tensor& w) {
  return ask(message({w}, {1}));
}

Observation Observer::ask(const Message& request) {
  const Message reply = channel_->call(handler_, request);
  const double correct = reply.numbers[1];
  const double tested = reply.numbers[2];
  const at::Tensor w = request[0];
  return {reply.numbers[0] + box_->value(w),
          dingo::norm(box_->face(w, reply[0]).gradient),
          tested > 0 ? std::optional(correct / tested) : std::nullopt,
          reply.numbers[3] > 0,
          reply.numbers[4] == 0,
          {reply.numbers.begin() + 5, reply.numbers.end()}};
}

}  // namespace dingo
