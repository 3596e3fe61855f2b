#include "src/checkpoint/checkpoint.hpp"

#include <algorithm>
#include <array>
#include <vector>

#include "src/setup/text.hpp"

namespace steadyqn::detail {
namespace {

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "checkpoints are little-endian");

constexpr std::array<char, 8> magic{'S', 'T', 'E', 'A', 'D', 'Y', 'Q', 'N'};
constexpr std::int64_t format_version = 1;
constexpr std::size_t piece_bytes = std::size_t{1} << 20;
constexpr std::size_t checksum_bytes = 8;
constexpr std::int64_t max_scalars = 1024;
constexpr auto refused = ErrorCode::checkpoint;

struct Header {
  std::int64_t n, working, history, ladder, method, memory, rank, ranks, scalars, file_bytes;
  Timings timings;
  std::array<char, max_label_bytes + 1> label;
};
constexpr std::size_t header_bytes = sizeof magic + sizeof format_version + sizeof(Header) + checksum_bytes;

Header describe(const Setup& setup) {
  Header header{setup.n,
                static_cast<int>(setup.working),
                static_cast<int>(setup.history),
                setup.ladder_bits(),
                static_cast<int>(setup.options.method),
                setup.options.memory,
                setup.rank,
                setup.ranks,
                0,
                0,
                {},
                {}};
  setup.options.label.copy(header.label.data(), max_label_bytes);
  return header;
}

struct Section {
  void* data;  // null when only the sizes are wanted
  std::size_t bytes;
};

// What follows the scalars.
std::vector<Section> sections(const Setup& setup, const State& state, const Workspace* workspace,
                              void* best_x) {
  const auto bytes = [&](Precision type) { return static_cast<std::size_t>(setup.n) * size_of(type); };
  const bool placed = workspace != nullptr;
  const Workspace::Buffers buffers = placed ? workspace->buffers() : Workspace::Buffers{};
  const std::size_t gradient_bytes = bytes(setup.ladder()[state.point_rung]);
  std::vector<Section> list{{placed ? workspace->recursion_state() : nullptr,
                             recursion_doubles(setup.options.memory) * sizeof(double)},
                            {buffers.x, bytes(setup.working)},
                            {buffers.gradient, gradient_bytes}};
  for (int j = 0; j < 2 * state.ring.pairs; ++j) {
    list.push_back({placed ? workspace->column(j) : nullptr, bytes(setup.history)});
  }
  if (!state.best_is_current) {
    list.push_back({buffers.best_gradient, gradient_bytes});
    list.push_back({best_x, bytes(setup.working)});
  }
  return list;
}

std::uint64_t file_bytes(std::size_t scalars, const std::vector<Section>& list) {
  std::uint64_t total = header_bytes + scalars * sizeof(double) + checksum_bytes;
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

template <class Work>
auto naming_the_file(const char* action, const std::string& path, Work work) {
  try {
    return work();
  } catch (const Error& error) {
    fail(error.code(), "cannot ", action, " checkpoint '", path, "': ", error.what());
  }
}

Header read_header(InputFile& file) {
  std::array<char, 8> start{};
  const auto present = static_cast<std::size_t>(std::min<std::uint64_t>(file.size(), start.size()));
  file.read(start.data(), present);
  if (!std::equal(start.begin(), start.begin() + present, magic.begin()))
    fail(refused, "it is not a checkpoint");
  std::int64_t version = 0;
  file.read(&version, sizeof version);
  if (version > format_version) {
    fail(refused, "its format version ", version, " is newer than this library's, ", format_version);
  }
  Header header{};
  file.read(&header, sizeof header);
  if (!file.read_checksum() || version < 1 || header.scalars < 0 || header.scalars > max_scalars) {
    fail(refused, "its header is corrupt");
  }
  const auto promised = static_cast<std::uint64_t>(header.file_bytes);
  if (file.size() != promised) {
    fail(refused, file.size() < promised ? "it is truncated" : "it is corrupt", ": it has ", file.size(),
         " bytes, and should have ", promised);
  }
  return header;
}

template <class Enum>
std::string named(std::int64_t value) {
  return name(static_cast<Enum>(std::clamp<std::int64_t>(value, -1, 99)));
}

std::string named_ladder(std::int64_t bits) {
  std::string text;
  for (int rung = 3; rung >= 0; --rung) {
    if ((bits >> rung & 1) != 0) text += (text.empty() ? "" : ",") + named<Precision>(rung);
  }
  return text;
}

void require_match(const Header& saved, const Header& wanted) {
  const auto number = [](std::int64_t value) { return std::to_string(value); };
  const auto compare = [&](const char* what, std::int64_t Header::* field, const auto& show) {
    if (saved.*field == wanted.*field) return;
    fail(refused, "it was saved with ", what, " ", show(saved.*field), ", but this run has ",
         show(wanted.*field));
  };
  compare("a rank count of", &Header::ranks, number);
  compare("rank", &Header::rank, number);
  compare("n =", &Header::n, number);
  compare("working precision", &Header::working, named<Precision>);
  compare("history precision", &Header::history, named<Precision>);
  compare("evaluation precisions", &Header::ladder, named_ladder);
  compare("method", &Header::method, named<Method>);
  compare("memory", &Header::memory, number);
  if (saved.label != wanted.label) {
    const std::string label(saved.label.data(), max_label_bytes);
    fail(refused, "it was saved for '", label.c_str(), "', but this run is for '", wanted.label.data(), "'");
  }
}

void require_checksum(InputFile& file) {
  if (!file.read_checksum()) fail(refused, "it is corrupt: its checksum does not match");
}

void restore_fp32_direction(const Setup& setup, Workspace& workspace) {
  std::vector<double> fp64(2 * static_cast<std::size_t>(setup.options.memory) + 2);
  VectorBackend& backend = workspace.backend();
  backend.copy_and_wait(fp64.data(), workspace.direction().fp64, fp64.size() * sizeof(double));
  const std::vector<float> fp32(fp64.begin(), fp64.end());
  backend.copy_and_wait(workspace.direction().fp32, fp32.data(), fp32.size() * sizeof(float));
}

}  // namespace

void CheckpointWriter::write(const Setup& setup, State& state, const Timings& timings, Workspace& workspace,
                             void* callers_x) {
  naming_the_file("write", path_, [&] {
    Archive archive;
    state.persist(archive, setup);
    const std::vector<double>& scalars = archive.values();
    const std::vector<Section> list = sections(setup, state, &workspace, callers_x);
    Header header = describe(setup);
    header.scalars = static_cast<std::int64_t>(scalars.size());
    header.file_bytes = static_cast<std::int64_t>(file_bytes(scalars.size(), list));
    header.timings = timings;

    file_ = std::make_unique<ReplacingFile>(path_);
    file_->write(magic.data(), magic.size());
    file_->write(&format_version, sizeof format_version);
    file_->write(&header, sizeof header);
    file_->write_checksum();
    file_->write(scalars.data(), scalars.size() * sizeof(double));
    for (const Section& section : list) {
      in_pieces(section, [&](std::byte* buffer, std::size_t offset, std::size_t bytes) {
        workspace.backend().copy_and_wait(buffer, static_cast<const std::byte*>(section.data) + offset,
                                          bytes);
        file_->write(buffer, bytes);
      });
    }
    file_->write_checksum();
    file_->flush();
  });
}

void CheckpointWriter::commit() {
  naming_the_file("write", path_, [&] { file_->commit(); });
}

Timings CheckpointReader::verify() {
  return naming_the_file("load", path_, [&] {
    file_ = std::make_unique<InputFile>(path_);
    const Header header = read_header(*file_);
    require_match(header, describe(setup_));
    std::vector<double> scalars(static_cast<std::size_t>(header.scalars));
    file_->read(scalars.data(), scalars.size() * sizeof(double));
    vectors_ = file_->position();
    if (file_->size() < vectors_.offset + checksum_bytes) fail(refused, "its header is corrupt");
    in_pieces({nullptr, file_->size() - vectors_.offset - checksum_bytes},
              [&](std::byte* buffer, std::size_t, std::size_t bytes) { file_->read(buffer, bytes); });
    require_checksum(*file_);

    // All ranks hold the same scalars, and no two states of a run share them.
    Crc32 crc;
    crc.add(scalars.data(), scalars.size() * sizeof(double));
    fingerprint_ = crc.value();
    Archive archive(scalars);
    state_.persist(archive, setup_);
    if (!archive.at_end() ||
        file_bytes(scalars.size(), sections(setup_, state_, nullptr, nullptr)) != file_->size()) {
      fail(refused, "it is corrupt: its scalars do not fit its size");
    }
    return header.timings;
  });
}

void CheckpointReader::read_vectors(Workspace& workspace, void* callers_x) {
  naming_the_file("load", path_, [&] {
    VectorBackend& backend = workspace.backend();
    for (int slot = 0; slot < state_.ring.pairs; ++slot) workspace.clear_pair(slot);
    // The best x waits in the trial buffer until the second reading has passed the checksum too.
    std::byte* best_x = state_.best_is_current ? workspace.buffers().x : workspace.buffers().trial;
    file_->return_to(vectors_);
    for (const Section& section : sections(setup_, state_, &workspace, best_x)) {
      in_pieces(section, [&](std::byte* buffer, std::size_t offset, std::size_t bytes) {
        file_->read(buffer, bytes);
        backend.copy_and_wait(static_cast<std::byte*>(section.data) + offset, buffer, bytes);
      });
    }
    require_checksum(*file_);
    restore_fp32_direction(setup_, workspace);
    backend.copy_and_wait(callers_x, best_x, workspace.vector_bytes(setup_.working));
  });
}

}  // namespace steadyqn::detail
