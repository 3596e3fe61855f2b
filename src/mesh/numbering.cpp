#include "src/mesh/numbering.hpp"

#include "src/setup/text.hpp"

namespace steadyqn::mesh {

Numbering::Numbering(const Peers& peers, Index owned) : peers_(peers), owned_(owned) {
  for (const double count : peers.gather(owned))
    firsts_.push_back(firsts_.back() + static_cast<std::int64_t>(count));
  first_ = firsts_[peers.rank()];
}

int Numbering::owner(Index ghost) const {
  return static_cast<int>(std::upper_bound(firsts_.begin(), firsts_.end(), global(ghost)) - firsts_.begin()) -
         1;
}

Index Numbering::ghost(std::int64_t global) {
  const auto [found, is_new] = ghost_by_global_.try_emplace(global, size());
  if (!is_new) return found->second;
  if (size() == INT32_MAX)
    detail::fail(ErrorCode::invalid_argument, "a rank's cells name 2^31 nodes or more; use more ranks");
  ghosts_.push_back(global);
  return found->second;
}

void Numbering::write_row(Message& message, Range<const Entry> row) const {
  write(message, row.size());
  for (const Entry& entry : row) write(message, global(entry.column), entry.value);
}

void Numbering::read_row(Reader& reader, Array<Entry>& entries) {
  for (std::int64_t left = reader.integer(); left > 0; --left)
    entries.push_back({local(reader.integer()), static_cast<float>(reader.number())});
}

void Numbering::fetch_rows(Rows& rows, Numbering& columns) {
  fetch([&](Index node, Message& message) { columns.write_row(message, rows[node]); },
        [&](Index /*ghost*/, Reader& reader) {
          columns.read_row(reader, rows.entries);
          rows.end_row();
        });
}

Rows Numbering::send_rows(const Rows& of_ghosts) {
  Rows arrived;
  std::vector<std::pair<Index, Index>> arrivals;  // the node, and its row in `arrived`
  send([&](Index node, Message& message) { write_row(message, of_ghosts[node - owned_]); },
       [&](Index node, Reader& reader, int /*sender*/) {
         arrivals.emplace_back(node, arrived.size());
         read_row(reader, arrived.entries);
         arrived.end_row();
       });
  std::sort(arrivals.begin(), arrivals.end());
  Rows rows;
  for (const auto& [node, row] : arrivals) {
    while (rows.size() < node) rows.end_row();
    rows.entries.insert(rows.entries.end(), arrived[row].begin(), arrived[row].end());
  }
  rows.end_row();
  return rows;
}

}  // namespace steadyqn::mesh
