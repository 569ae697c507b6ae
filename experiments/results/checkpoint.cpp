#include "experiments/results/checkpoint.h"

#include <ATen/ATen.h>

#include <nlohmann/json.hpp>

#include "dingo/data/npy.h"
#include "dingo/data/text.h"
#include "experiments/results/trace.h"
#include "experiments/results/weights.h"
#include "experiments/support/files.h"

// The file is the line "dingo checkpoint VERSION", a CBOR map, and the CRC-32 of both as text.
// Each distinct tensor is stored once, as an .npy file within the map.

namespace dingo {
namespace {

using Json = nlohmann::json;

constexpr std::string_view checkpoint_magic = "dingo checkpoint ";

template <typename T>
Json or_null(const std::optional<T>& value) {
  return value ? Json(*value) : Json();
}

template <typename T>
void read_optional(const Json& json, std::optional<T>& value) {
  value = json.is_null() ? std::nullopt : std::optional(json.get<T>());
}

Json encode_ledger(const Ledger& ledger) {
  return {ledger.rounds, ledger.bytes, ledger.link_bytes, ledger.hvps};
}

Ledger decode_ledger(const Json& json) {
  return {json.at(0), json.at(1), json.at(2), json.at(3)};
}

Json encode_row(const TraceRow& row) {
  return {{"iteration", row.iteration},
          {"ledger", encode_ledger(row.ledger)},
          {"seconds", row.seconds},
          {"network_seconds", or_null(row.network_seconds)},
          {"objective", row.objective},
          {"gradient_norm", row.gradient_norm},
          {"test_accuracy", or_null(row.test_accuracy)},
          {"step_size", or_null(row.step_size)},
          {"case", or_null(row.step_case)},
          {"local_steps", or_null(row.local_steps)},
          {"local_capped", or_null(row.local_capped)}};
}

TraceRow decode_row(const Json& json) {
  TraceRow row;
  row.iteration = json.at("iteration");
  row.ledger = decode_ledger(json.at("ledger"));
  row.seconds = json.at("seconds");
  row.objective = json.at("objective");
  row.gradient_norm = json.at("gradient_norm");
  read_optional(json.at("network_seconds"), row.network_seconds);
  read_optional(json.at("test_accuracy"), row.test_accuracy);
  read_optional(json.at("step_size"), row.step_size);
  read_optional(json.at("case"), row.step_case);
  read_optional(json.value("local_steps", Json()), row.local_steps);
  read_optional(json.value("local_capped", Json()), row.local_capped);
  return row;
}

Json encode_state(const State& state) {
  Json arrays = Json::array();
  std::map<const void*, std::size_t> stored;
  const auto store = [&](const at::Tensor& tensor) {
    const auto [entry, added] = stored.try_emplace(tensor.unsafeGetTensorImpl(), arrays.size());
    if (added) {
      const std::string bytes = tensor_npy(tensor);
      arrays.push_back(Json::binary(std::vector<std::uint8_t>(bytes.begin(), bytes.end())));
    }
    return entry->second;
  };
  Json json{{"iteration", state.iteration},
            {"numbers", state.numbers},
            {"w", store(state.w)},
            {"tensors", Json::object()}};
  for (const auto& [name, tensor] : state.tensors) {
    json["tensors"][name] = store(tensor);
  }
  json["arrays"] = std::move(arrays);
  return json;
}

State decode_state(const Json& json) {
  std::vector<at::Tensor> tensors;
  for (const Json& stored : json.at("arrays")) {
    const Source source{"a tensor", {stored.get_binary().begin(), stored.get_binary().end()}};
    const Array array = parse_npy(source);
    const at::Tensor values = at::empty(array.shape, at::kDouble);
    auto* to = values.mutable_data_ptr<double>();
    for (std::int64_t i = 0; i < values.numel(); ++i) {
      to[i] = array[i];
    }
    tensors.push_back(values.to(array.item_size == 8 ? at::kDouble : at::kFloat));
  }
  State state;
  state.iteration = json.at("iteration");
  json.at("numbers").get_to(state.numbers);
  state.w = tensors.at(json.at("w"));
  for (const auto& [name, index] : json.at("tensors").items()) {
    state.tensors[name] = tensors.at(index);
  }
  return state;
}

Checkpoint decode_checkpoint(const Json& json) {
  Checkpoint checkpoint;
  json.at("identity").get_to(checkpoint.identity);
  checkpoint.snapshot = {decode_state(json.at("state")), decode_row(json.at("row")),
                         json.at("first_objective")};
  checkpoint.trace = json.at("trace");
  if (json.contains("reason")) {
    checkpoint.ending = {reason_named(json.at("reason")), json.at("message")};
  }
  checkpoint.stop = json.at("stop");
  checkpoint.spent = decode_ledger(json.at("spent"));
  return checkpoint;
}

}  // namespace

void write_checkpoint(const std::filesystem::path& path, const Checkpoint& checkpoint) {
  Json json{{"identity", checkpoint.identity},
            {"state", encode_state(checkpoint.snapshot.state)},
            {"row", encode_row(checkpoint.snapshot.row)},
            {"first_objective", checkpoint.snapshot.first_objective},
            {"trace", checkpoint.trace},
            {"stop", checkpoint.stop},
            {"spent", encode_ledger(checkpoint.spent)}};
  if (checkpoint.ending) {
    json["reason"] = to_string(checkpoint.ending->reason);
    json["message"] = checkpoint.ending->message;
  }
  std::string bytes = text(checkpoint_magic, Checkpoint::format_version, "\n");
  Json::to_cbor(json, bytes);
  write_atomically(path, bytes + crc32_text(crc32_of(bytes)));
}

Checkpoint read_checkpoint(const std::filesystem::path& path) {
  const Source file = read_file(path, available_memory());
  const auto damaged = [&](const std::string& cause) {
    return InputError(
        text(file.name, ": the checkpoint is damaged (", cause, "). Nothing was ",
             "changed; delete this file to run that one method again from its start"));
  };
  const std::string_view bytes = file.bytes;
  const std::string_view body =
      bytes.substr(0, bytes.size() - std::min(bytes.size(), crc32_text(0).size()));
  const std::size_t line_end = body.find('\n');
  if (!body.starts_with(checkpoint_magic) || line_end == std::string_view::npos) {
    throw damaged("it does not begin as one");
  }
  const auto version = body.substr(0, line_end).substr(checkpoint_magic.size());
  if (parse_number(version) > Checkpoint::format_version) {
    throw InputError(text(file.name, ": its format version, ", version, ", is newer than ",
                          Checkpoint::format_version, "; use a newer dingo"));
  }
  if (bytes.substr(body.size()) != crc32_text(crc32_of(body))) {
    throw damaged("its checksum is wrong");
  }
  try {
    Checkpoint checkpoint =
        decode_checkpoint(Json::from_cbor(body.begin() + line_end + 1, body.end()));
    if (version == "1") {
      checkpoint.version = 1;
      checkpoint.trace = migrated_trace(checkpoint.trace);
    }
    return checkpoint;
  } catch (const std::exception& error) {
    throw damaged(error.what());
  }
}

}  // namespace dingo
