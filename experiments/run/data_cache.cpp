#include "experiments/run/data_cache.h"

#include "dingo/data/prepare.h"

namespace dingo {

const Dataset& DataCache::get(const Setup& setup, std::int64_t seed, const World& world) {
  if (setup.has_terms()) {
    clear();
    return data_;
  }
  const ChooseRows own_rows = [&](const Dataset& data) {
    return rows_of_rank(data, setup.partition_for(data), seed, world.rank(), world.size());
  };
  const std::string key = setup.general.dtype + setup.filled.at("data").brief();
  if (key != key_ || (data_.train.held && data_.train.held->rows != own_rows(data_).train)) {
    clear();
    // Each rank of a node sees the same free memory.
    const Storage storage{setup.general.dtype == "float64", available_memory(),
                          static_cast<double>(world.local_size()) / world.size()};
    data_ = load_share(setup.data, storage, world.size() > 1 ? own_rows : nullptr);
    key_ = key;
  }
  return data_;
}

void DataCache::clear() {
  key_.clear();
  data_ = {};
}

std::string format_1_checksum(const Setup& setup) {
  DataOptions options = setup.data;
  options.sparse = "false";
  options.standardize = false;
  const Storage storage{.float64 = setup.general.dtype == "float64"};
  Dataset data = load_dataset(options, storage);
  if (setup.data.standardize) {
    standardize_features(data, storage);
  }
  return checksum(data);
}

}  // namespace dingo
