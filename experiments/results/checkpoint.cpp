#include "experiments/results/checkpoint.h"

#include <ATen/ATen.h>

#include <nlohmann/json.hpp>

#include "dingo/data/text.h"
#include "experiments/results/stored_tensors.h"
#include "experiments/results/trace.h"
#include "experiments/support/files.h"

// The file is the line "dingo checkpoint VERSION", a CBOR map, the bytes of its tensors, and the
// CRC-32 of all that as text. The tensors are little-endian. In versions 1 and 2 they are .npy
// files within the map instead.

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
  return {ledger.rounds,        ledger.bytes,          ledger.link_bytes,
          ledger.hvps,          ledger.driver_seconds, or_null(ledger.bytes_up),
          ledger.link_bytes_up, ledger.waiting_seconds};
}

Ledger decode_ledger(const Json& json) {
  Ledger ledger{json.at(0), json.at(1), json.at(2), json.at(3),
                json.size() > 4 ? json[4].get<double>() : 0};
  read_optional(json.size() > 5 ? json[5] : Json(), ledger.bytes_up);
  if (json.size() > 6) {
    ledger.link_bytes_up = json[6];
    ledger.waiting_seconds = json.at(7);
  }
  return ledger;
}

Json encode_traffic(const Traffic& traffic) {
  return {traffic.topology, traffic.messages, traffic.bytes, traffic.other_messages,
          traffic.other_bytes};
}

Traffic decode_traffic(const Json& json) {
  return json.is_null() ? Traffic()
                        : Traffic{json.at(0), json.at(1), json.at(2), json.at(3), json.at(4)};
}

Json encode_row(const TraceRow& row) {
  Json own = Json::array();
  for (const auto& [name, value] : row.own) {
    own.push_back(Json::array({name, or_null(value)}));
  }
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
          {"local_capped", or_null(row.local_capped)},
          {"own", own}};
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
  for (const Json& cell : json.value("own", Json::array())) {
    read_optional(cell.at(1), row.own.emplace_back(cell.at(0), std::nullopt).second);
  }
  return row;
}

Json encode_state(const Snapshot& snapshot, StoredTensors& stored) {
  const auto numbered = [&](const std::map<std::string, at::Tensor>& tensors) {
    Json numbers = Json::object();
    for (const auto& [name, tensor] : tensors) {
      numbers[name] = stored.add(tensor);
    }
    return numbers;
  };
  const State& state = snapshot.state;
  return {{"iteration", state.iteration},
          {"numbers", state.numbers},
          {"w", stored.add(state.w)},
          {"tensors", numbered(state.tensors)},
          {"workers", numbered(snapshot.workers)},
          {"stored", stored.index()}};
}

void decode_state(const Json& json, std::string_view bytes, Snapshot& snapshot) {
  const std::vector<at::Tensor> tensors = json.contains("arrays")
                                              ? read_npy_tensors(json.at("arrays"))
                                              : read_stored_tensors(json.at("stored"), bytes);
  const auto named = [&](const Json& numbers) {
    std::map<std::string, at::Tensor> found;
    for (const auto& [name, number] : numbers.items()) {
      found[name] = tensors.at(number);
    }
    return found;
  };
  snapshot.state = {json.at("iteration"), tensors.at(json.at("w")), named(json.at("tensors")), {}};
  json.at("numbers").get_to(snapshot.state.numbers);
  snapshot.workers = named(json.value("workers", Json::object()));
}

Json encode_checkpoint(const Checkpoint& checkpoint, StoredTensors& stored) {
  Json json{
      {"identity", checkpoint.identity},
      {"state", encode_state(checkpoint.snapshot, stored)},
      {"row", encode_row(checkpoint.snapshot.row)},
      {"first_objective", checkpoint.snapshot.first_objective},
      {"carried", encode_traffic(checkpoint.snapshot.carried)},
      {"trace", checkpoint.trace},
      {"stop", checkpoint.stop},
      {"sharing", {checkpoint.sharing.jobs, checkpoint.sharing.gpus, checkpoint.sharing.part}},
      {"wall_seconds", or_null(checkpoint.wall_seconds)},
      {"spent", encode_ledger(checkpoint.spent)}};
  if (checkpoint.ending) {
    json["reason"] = to_string(checkpoint.ending->reason);
    json["message"] = checkpoint.ending->message;
    json["own_name"] = checkpoint.ending->own_name;
  }
  return json;
}

Checkpoint decode_checkpoint(std::string_view bytes) {
  const Json json = Json::from_cbor(bytes, /*strict=*/false);
  Checkpoint checkpoint;
  json.at("identity").get_to(checkpoint.identity);
  decode_state(json.at("state"), bytes, checkpoint.snapshot);
  checkpoint.snapshot.row = decode_row(json.at("row"));
  checkpoint.snapshot.first_objective = json.at("first_objective");
  checkpoint.snapshot.carried = decode_traffic(json.value("carried", Json()));
  checkpoint.trace = json.at("trace");
  if (json.contains("reason")) {
    checkpoint.ending = {reason_named(json.at("reason")), json.at("message"),
                         json.value("own_name", "")};
  }
  checkpoint.stop = json.at("stop");
  checkpoint.spent = decode_ledger(json.at("spent"));
  if (const auto sharing = json.find("sharing"); sharing != json.end()) {
    checkpoint.sharing = {sharing->at(0), sharing->at(1), sharing->at(2)};
  }
  read_optional(json.value("wall_seconds", Json()), checkpoint.wall_seconds);
  return checkpoint;
}

}  // namespace

void write_checkpoint(const std::filesystem::path& path, const Checkpoint& checkpoint) {
  StoredTensors stored;
  std::string bytes = text(checkpoint_magic, Checkpoint::format_version, "\n");
  Json::to_cbor(encode_checkpoint(checkpoint, stored), bytes);
  std::vector<std::string_view> pieces = stored.pieces();
  std::erase(pieces, "");
  pieces.insert(pieces.begin(), bytes);
  std::uint32_t crc = 0;
  for (const std::string_view piece : pieces) {
    crc = crc32_of(piece, crc);
  }
  const std::string ending = crc32_text(crc);
  pieces.emplace_back(ending);
  write_atomically(path, pieces);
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
    Checkpoint checkpoint = decode_checkpoint(body.substr(line_end + 1));
    checkpoint.version = static_cast<int>(parse_number(version).value_or(0));
    if (checkpoint.version < 4) {
      checkpoint.trace =
          migrated_trace(checkpoint.trace, checkpoint.snapshot.row, checkpoint.version);
    }
    return checkpoint;
  } catch (const std::exception& error) {
    throw damaged(error.what());
  }
}

std::string checkpoint_head(const Checkpoint& checkpoint) {
  Checkpoint head = checkpoint;
  head.snapshot.state.w = at::empty({0});
  head.snapshot.state.tensors.clear();
  head.snapshot.workers.clear();
  StoredTensors stored;
  std::string bytes;
  Json::to_cbor(encode_checkpoint(head, stored), bytes);
  return bytes;
}

Checkpoint read_checkpoint_head(std::string_view bytes) {
  return decode_checkpoint(bytes);
}

}  // namespace dingo
