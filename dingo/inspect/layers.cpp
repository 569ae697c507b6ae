// The layers of a model, which kfac gives factors.

#include <ATen/ATen.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "dingo/derivatives/autograd/binding.h"
#include "dingo/inspect/probes.h"
#include "dingo/libtorch/layer_uses.h"
#include "dingo/transport/gather.h"

namespace dingo {

void add_layer(std::vector<Layer>& layers, Layer layer) {
  for (Layer& earlier : layers) {
    if (earlier.same_matrix(layer)) {
      layer.bias = std::max(layer.bias, earlier.bias);
      layer.fixed_inputs = layer.fixed_inputs && earlier.fixed_inputs;
    }
  }
  std::erase_if(layers, [&](const Layer& earlier) {
    return earlier.begin < layer.end() && layer.begin < earlier.end();
  });
  layers.push_back(layer);
}

std::vector<Layer> find_layers(const Subject& subject) {
  Binding binding(subject.model->trainable());
  const at::Tensor w = subject.start.clone();
  const Binding::Hold bound(binding, w);
  const auto call = [&] {
    subject.model->batch_loss(subject.rows.x.clone(), subject.rows.targets.clone());
  };
  std::vector<Layer> layers;
  for (const LayerUse& use : watch_layers(w, call)) {
    add_layer(layers, use.layer);
  }
  return layers;
}

std::vector<Layer> layers_of_all_ranks(const std::vector<Layer>& own, Transport& ranks) {
  constexpr std::size_t fields = 8;
  std::vector<double> numbers;
  for (const auto& [kind, begin, groups, outputs, inputs, transposed, bias, fixed] : own) {
    const std::array<std::int64_t, fields> each{
        static_cast<int>(kind), begin, groups,       outputs, inputs,
        transposed ? 1 : 0,     bias,  fixed ? 1 : 0};
    numbers.insert(numbers.end(), each.begin(), each.end());
  }
  std::vector<Layer> layers;
  for (const std::vector<double>& of_rank : gather_numbers(ranks, numbers)) {
    for (std::size_t k = 0; k < of_rank.size(); k += fields) {
      const auto field = [&](std::size_t i) { return std::llround(of_rank[k + i]); };
      add_layer(layers, {static_cast<Layer::Kind>(field(0)), field(1), field(2), field(3), field(4),
                         field(5) == 1, field(6), field(7) == 1});
    }
  }
  return layers;
}

std::string layers_in_words(const std::vector<Layer>& layers) {
  constexpr std::array names{"linear", "convolutional", "embedding"};
  std::vector<std::string> parts;
  for (std::size_t kind = 0; kind < names.size(); ++kind) {
    if (const auto count =
            std::ranges::count(layers, static_cast<Layer::Kind>(kind), &Layer::kind)) {
      parts.push_back(text(count, " ", names[kind]));
    }
  }
  std::string words = parts.empty() ? "no" : parts[0];
  for (std::size_t k = 1; k < parts.size(); ++k) {
    words += (k + 1 == parts.size() ? " and " : ", ") + parts[k];
  }
  return words + (layers.size() == 1 ? " layer" : " layers");
}

}  // namespace dingo
