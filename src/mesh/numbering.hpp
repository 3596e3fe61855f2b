// The nodes of one level that a rank knows of: first those that it owns, and then *ghosts*, which are other
// ranks'. Globally the nodes are numbered in the order of their owners.
#pragma once

#include <unordered_map>

#include "src/mesh/peers.hpp"
#include "src/mesh/rows.hpp"

namespace steadyqn::mesh {

class Numbering {
 public:
  /// Collective.
  Numbering(const Peers& peers, Index owned);

  const Peers& peers() const { return peers_; }
  Index owned() const { return owned_; }
  Index size() const { return owned_ + static_cast<Index>(ghosts_.size()); }
  std::int64_t total() const { return firsts_.back(); }

  /// Another rank's node becomes a ghost if it is not one yet.
  Index local(std::int64_t global) {
    const std::int64_t own = global - first_;
    if (own < 0 || own >= owned_) return ghost(global);
    return places_.empty() ? static_cast<Index>(own) : places_[own];
  }
  /// After renumber(), only for ghosts.
  std::int64_t global(Index node) const { return node < owned_ ? first_ + node : ghosts_[node - owned_]; }
  int owner(Index ghost) const;

  /// Moves each owned node to its place. Its global number stays.
  void renumber(Array<Index> places) { places_ = std::move(places); }
  const Array<Index>& places() const { return places_; }

  /// Collective. The owners call describe(node, message), and this rank read(ghost, reader) for each of its
  /// ghosts in turn.
  template <class Describe, class Read>
  void fetch(Describe describe, Read read) {
    std::vector<Message> replies(peers_.size());
    const Index end = size();
    send([](Index /*ghost*/, Message& /*message*/) {},
         [&](Index node, Reader& /*reader*/, int asker) { describe(node, replies[asker]); });
    const std::vector<Message> answers = peers_.deliver(replies);
    std::vector<Reader> readers(answers.begin(), answers.end());
    for (Index node = owned_; node < end; ++node) read(node, readers[owner(node)]);
  }

  /// Collective. Fills in the ghosts' values.
  template <class T>
  void fetch(Array<T>& values) {
    values.resize(size());
    fetch([&](Index node, Message& message) { write(message, values[node]); },
          [&](Index node, Reader& reader) { values[node] = static_cast<T>(reader.number()); });
  }

  /// Collective. This rank calls describe(ghost, message), and the owner read(node, reader, sender).
  template <class Describe, class Read>
  void send(Describe describe, Read read) {
    std::vector<Message> sent(peers_.size());
    for (Index node = owned_; node < size(); ++node) {
      Message& message = sent[owner(node)];
      write(message, global(node));
      describe(node, message);
    }
    const std::vector<Message> received = peers_.deliver(sent);
    for (int sender = 0; sender < peers_.size(); ++sender) {
      for (Reader reader(received[sender]); !reader.at_end();) {
        const Index node = local(reader.integer());
        read(node, reader, sender);
      }
    }
  }

  /// Collective. Appends the ghosts' rows to those of the owned nodes.
  void fetch_rows(Rows& rows, Numbering& columns);
  /// Collective. Takes this rank's terms of the ghosts' rows, and returns the others' terms of its own rows.
  Rows send_rows(const Rows& of_ghosts);

  void write_row(Message& message, Range<const Entry> row) const;
  void read_row(Reader& reader, Array<Entry>& entries);

 private:
  Index ghost(std::int64_t global);

  Peers peers_;
  Index owned_;
  std::int64_t first_ = 0;
  std::vector<std::int64_t> firsts_{0};  // by rank, and the end
  std::vector<std::int64_t> ghosts_;
  std::unordered_map<std::int64_t, Index> ghost_by_global_;
  Array<Index> places_;
};

}  // namespace steadyqn::mesh
