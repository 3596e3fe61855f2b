#include "src/checkpoint/checkpoint.hpp"

#include <algorithm>
#include <vector>

#include "src/checkpoint/files.hpp"
#include "src/checkpoint/header.hpp"
#include "src/checkpoint/version1.hpp"
#include "src/constraints/lagrangian.hpp"
#include "src/setup/text.hpp"

namespace steadyqn::detail {
namespace {

constexpr std::size_t piece_bytes = std::size_t{1} << 20;
constexpr auto refused = ErrorCode::checkpoint;

struct Section {
  void* data;  // null when only the sizes are wanted
  std::size_t bytes;
};

// What follows the scalars, but for the products of the pairs.
std::vector<Section> sections(const Setup& setup, const State& state, const Settings& settings,
                              const SolveVectors* vectors, void* best_x) {
  const Workspace* workspace = vectors != nullptr ? &vectors->workspace : nullptr;
  const auto bytes = [&](Precision type) { return static_cast<std::size_t>(setup.n) * size_of(type); };
  const Arena* arena = workspace != nullptr ? &workspace->arena : nullptr;
  const Iterates::Buffers buffers = arena != nullptr ? workspace->iterates.buffers() : Iterates::Buffers{};
  const std::size_t gradient_bytes = bytes(setup.ladder()[state.point_rung]);
  std::vector<Section> list{{buffers.x, bytes(setup.working)}, {buffers.gradient, gradient_bytes}};
  for (int j = 0; j < 2 * state.ring.pairs; ++j) {
    list.push_back({arena != nullptr ? arena->column(j) : nullptr, bytes(setup.history)});
  }
  if (!state.best_is_current) {
    list.push_back({buffers.best_gradient, gradient_bytes});
    list.push_back({best_x, bytes(setup.working)});
  }
  const InitialMemory initial = kind_of(static_cast<Initial>(settings.initial)).memory(setup);
  const auto add = [&](std::size_t Layout::* offset, std::size_t size) {
    list.push_back({arena != nullptr ? arena->at<void>(arena->layout().*offset) : nullptr, size});
  };
  if (initial.learns_diagonal) {
    add(&Layout::diagonal, bytes(Precision::fp32));
    add(&Layout::change_sums, bytes(Precision::fp32));
  }
  add(&Layout::initial, initial.saved_bytes);
  const Lagrangian* rows = vectors != nullptr ? vectors->rows : nullptr;
  for (const auto& [offset, size] : Lagrangian::saved(setup, setup.ladder()[state.point_rung], rows)) {
    list.push_back({arena != nullptr ? arena->at<void>(arena->layout().rows + offset) : nullptr, size});
  }
  return list;
}

std::size_t settings_bytes(std::int64_t version) {
  constexpr std::size_t by_version[] = {0, offsetof(Settings, geometry), offsetof(Settings, rows),
                                        sizeof(Settings)};
  return by_version[version - 1];
}

std::size_t products_bytes(const Setup& setup, std::int64_t version) {
  const int m = setup.options.memory;
  return static_cast<std::size_t>(version == 1 ? version1_doubles(m) : kernels::Pairs::doubles(m)) *
         sizeof(double);
}

std::uint64_t file_bytes(const Setup& setup, std::int64_t version, std::size_t scalars,
                         const std::vector<Section>& list) {
  std::uint64_t total = header_bytes + settings_bytes(version) + scalars * sizeof(double) +
                        products_bytes(setup, version) + checksum_bytes;
  for (const Section& section : list) total += section.bytes;
  return total;
}

// Calls move(buffer, offset, bytes) for each piece of a section.
template <class Move>
void in_pieces(const Section& section, Move move) {
  std::vector<std::byte> buffer(std::min(section.bytes, piece_bytes));
  for (std::size_t done = 0; done < section.bytes; done += piece_bytes) {
    move(buffer.data(), done, std::min(piece_bytes, section.bytes - done));
  }
}

// Calls use(buffer, bytes) for each piece of a section in the backend's memory.
template <class Use>
void download(VectorBackend& backend, const Section& section, Use use) {
  in_pieces(section, [&](std::byte* buffer, std::size_t offset, std::size_t bytes) {
    backend.copy_and_wait(buffer, static_cast<const std::byte*>(section.data) + offset, bytes);
    use(buffer, bytes);
  });
}

// 0 without bounds, weights and constraints, and otherwise 1 plus a checksum of the first two and of dense
// matrices.
std::int64_t fingerprint_constraints(const Setup& setup, const SolveVectors& vectors) {
  const Arena& arena = vectors.workspace.arena;
  const kernels::Bounds bounds = arena.bounds();
  if (!bounds.active && vectors.rows == nullptr) return 0;
  Crc32 crc;
  const auto add = [&](const Section& section) {
    download(arena.backend(), section,
             [&](const std::byte* buffer, std::size_t bytes) { crc.add(buffer, bytes); });
  };
  for (const kernels::Field& field : {bounds.lower, bounds.upper, bounds.l1}) {
    crc.add(&field.value, sizeof field.value);
    if (field.data != nullptr) add({const_cast<void*>(field.data), arena.vector_bytes(setup.working)});
  }
  if (vectors.rows != nullptr) {
    for (const auto& [offset, bytes] : vectors.rows->matrices())
      add({arena.at<void>(arena.layout().rows + offset), bytes});
  }
  return std::int64_t{1} + crc.value();
}

template <class Work>
auto naming_the_place(const char* action, const Location& location, Work work) {
  try {
    return work();
  } catch (const Error& error) {
    const std::string name =
        location.path ? "checkpoint '" + *location.path + "'" : "the checkpoint in memory";
    fail(error.code(), "cannot ", action, " ", name, ": ", error.what());
  }
}

void require_checksum(Input& file) {
  if (!file.read_checksum()) fail(refused, "it is corrupt: its checksum does not match");
}

}  // namespace

std::size_t checkpoint_bytes(const Setup& setup, State& state) {
  Archive archive;
  state.persist(archive, setup);
  const Settings settings{static_cast<std::int64_t>(setup.initial)};
  return file_bytes(setup, format_version, archive.values().size(),
                    sections(setup, state, settings, nullptr, nullptr));
}

void CheckpointWriter::open(std::size_t bytes) {
  naming_the_place("write", location_, [&] {
    if (location_.path) {
      file_ = std::make_unique<ReplacingFile>(*location_.path);
    } else {
      file_ = std::make_unique<MemoryOutput>(location_.memory, location_.bytes, bytes);
    }
  });
}

void CheckpointWriter::write(const Setup& setup, State& state, const Timings& timings,
                             const SolveVectors& vectors, void* callers_x) {
  Workspace& workspace = vectors.workspace;
  naming_the_place("write", location_, [&] {
    Archive archive;
    state.persist(archive, setup);
    const std::vector<double>& scalars = archive.values();
    const Settings settings{static_cast<std::int64_t>(setup.initial), fingerprint_constraints(setup, vectors),
                            place_fingerprint(setup.patches, setup.options),
                            constraints_fingerprint(setup.options, true)};
    Header header = describe(setup);
    header.scalars = static_cast<std::int64_t>(scalars.size());
    header.file_bytes = static_cast<std::int64_t>(checkpoint_bytes(setup, state));
    header.timings = timings;

    write_header(*file_, header);
    file_->write(&settings, sizeof settings);
    file_->write(scalars.data(), scalars.size() * sizeof(double));
    const auto write = [&](const std::byte* buffer, std::size_t bytes) { file_->write(buffer, bytes); };
    download(workspace.arena.backend(),
             {workspace.arena.pairs(state.ring).data, products_bytes(setup, format_version)}, write);
    for (const Section& section : sections(setup, state, settings, &vectors, callers_x)) {
      download(workspace.arena.backend(), section, write);
    }
    file_->write_checksum();
    file_->flush();
  });
}

void CheckpointWriter::commit() {
  naming_the_place("write", location_, [&] { file_->commit(); });
}

void CheckpointReader::open() {
  naming_the_place("load", location_, [&] {
    if (location_.path) {
      file_ = std::make_unique<InputFile>(*location_.path);
    } else {
      file_ = std::make_unique<MemoryInput>(location_.memory, location_.bytes);
    }
  });
}

Timings CheckpointReader::verify() {
  return naming_the_place("load", location_, [&] {
    const Header header = read_header(*file_, version_);
    require_match(header, describe(setup_));
    if (version_ >= 2) file_->read(&settings_, settings_bytes(version_));
    std::vector<double> scalars(static_cast<std::size_t>(header.scalars));
    file_->read(scalars.data(), scalars.size() * sizeof(double));
    vectors_ = file_->position();
    if (file_->size() < vectors_.offset + checksum_bytes) fail(refused, "its header is corrupt");
    in_pieces({nullptr, file_->size() - vectors_.offset - checksum_bytes},
              [&](std::byte* buffer, std::size_t, std::size_t bytes) { file_->read(buffer, bytes); });
    require_checksum(*file_);
    // Version 1 has D = I, which is where a learnt diagonal begins.
    if (version_ >= 2 || setup_.initial != Initial::learnt_diagonal) {
      require_same_initial_matrix(settings_.initial, setup_.initial);
    }
    if (has_geometry(setup_.options) &&
        settings_.geometry != place_fingerprint(setup_.patches, setup_.options)) {
      fail(refused, "it was saved with other grids, points or cells; repeat those of the saved run");
    }
    if (settings_.rows != constraints_fingerprint(setup_.options, true)) {
      fail(refused, "it was saved with ", settings_.rows == 0 ? "no" : "other",
           " constraints; repeat those of the saved run");
    }

    // All ranks hold the same scalars, and no two states of a run share them.
    Crc32 crc;
    crc.add(scalars.data(), scalars.size() * sizeof(double));
    fingerprint_ = crc.value();
    Archive archive(scalars, version_);
    state_.persist(archive, setup_);
    const auto list = sections(setup_, state_, settings_, nullptr, nullptr);
    if (!archive.at_end() || file_bytes(setup_, version_, scalars.size(), list) != file_->size()) {
      fail(refused, "it is corrupt: its scalars do not fit its size");
    }
    return header.timings;
  });
}

void CheckpointReader::require_same_constraints(const SolveVectors& vectors) {
  naming_the_place("load", location_, [&] {
    if (settings_.constraints == fingerprint_constraints(setup_, vectors)) return;
    fail(refused, "it was saved with ", settings_.constraints == 0 ? "no" : "other", " bounds or l1 weights",
         vectors.rows != nullptr ? ", or other matrices of constraints" : "",
         "; repeat those of the saved run");
  });
}

void CheckpointReader::read_vectors(const SolveVectors& vectors, void* callers_x) {
  Workspace& workspace = vectors.workspace;
  naming_the_place("load", location_, [&] {
    VectorBackend& backend = workspace.arena.backend();
    for (int slot = 0; slot < state_.ring.pairs; ++slot) workspace.arena.clear_pair(slot);
    // The best x waits in the trial buffer until the second reading has passed the checksum too.
    std::byte* best_x =
        state_.best_is_current ? workspace.iterates.buffers().x : workspace.iterates.buffers().trial;
    file_->return_to(vectors_);
    std::vector<double> products(products_bytes(setup_, version_) / sizeof(double));
    file_->read(products.data(), products.size() * sizeof(double));
    if (version_ == 1) products = pairs_from_version1(products, setup_.options.memory);
    backend.copy_and_wait(workspace.arena.pairs(state_.ring).data, products.data(),
                          products.size() * sizeof(double));
    for (const Section& section : sections(setup_, state_, settings_, &vectors, best_x)) {
      in_pieces(section, [&](std::byte* buffer, std::size_t offset, std::size_t bytes) {
        file_->read(buffer, bytes);
        backend.copy_and_wait(static_cast<std::byte*>(section.data) + offset, buffer, bytes);
      });
    }
    require_checksum(*file_);
    backend.copy_and_wait(callers_x, best_x, workspace.arena.vector_bytes(setup_.working));
  });
}

}  // namespace steadyqn::detail
