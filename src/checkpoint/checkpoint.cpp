#include "src/checkpoint/checkpoint.hpp"

#include <algorithm>
#include <array>
#include <vector>

#include "src/checkpoint/version1.hpp"
#include "src/setup/text.hpp"

namespace steadyqn::detail {
namespace {

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "checkpoints are little-endian");

constexpr std::array<char, 8> magic{'S', 'T', 'E', 'A', 'D', 'Y', 'Q', 'N'};
constexpr std::int64_t format_version = Archive::newest_version;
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

// What follows the scalars, but for the products of the pairs.
std::vector<Section> sections(const Setup& setup, const State& state, InitialMatrix initial,
                              const Workspace* workspace, void* best_x) {
  const auto bytes = [&](Precision type) { return static_cast<std::size_t>(setup.n) * size_of(type); };
  const bool placed = workspace != nullptr;
  const Workspace::Buffers buffers = placed ? workspace->buffers() : Workspace::Buffers{};
  const std::size_t gradient_bytes = bytes(setup.ladder()[state.point_rung]);
  std::vector<Section> list{{buffers.x, bytes(setup.working)}, {buffers.gradient, gradient_bytes}};
  for (int j = 0; j < 2 * state.ring.pairs; ++j) {
    list.push_back({placed ? workspace->column(j) : nullptr, bytes(setup.history)});
  }
  if (!state.best_is_current) {
    list.push_back({buffers.best_gradient, gradient_bytes});
    list.push_back({best_x, bytes(setup.working)});
  }
  if (initial == InitialMatrix::learnt_diagonal) {
    const kernels::Diagonal diagonal = placed ? workspace->diagonal() : kernels::Diagonal{};
    list.push_back({diagonal.entries, bytes(Precision::fp32)});
    list.push_back({diagonal.change_sums, bytes(Precision::fp32)});
  }
  return list;
}

std::size_t products_bytes(const Setup& setup, std::int64_t version) {
  const int m = setup.options.memory;
  return static_cast<std::size_t>(version == 1 ? version1_doubles(m) : kernels::Pairs::doubles(m)) *
         sizeof(double);
}

std::uint64_t file_bytes(const Setup& setup, std::int64_t version, std::size_t scalars,
                         const std::vector<Section>& list) {
  std::uint64_t total = header_bytes + (version >= 2 ? sizeof(Settings) : 0) + scalars * sizeof(double) +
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

// 0 without constraints, and otherwise 1 plus a checksum of them.
std::int64_t fingerprint_constraints(const Setup& setup, Workspace& workspace) {
  const kernels::Constraints constraints = workspace.constraints();
  if (!constraints.active) return 0;
  Crc32 crc;
  for (const kernels::Field& field : {constraints.lower, constraints.upper, constraints.l1}) {
    crc.add(&field.value, sizeof field.value);
    if (field.data == nullptr) continue;
    download(workspace.backend(), {const_cast<void*>(field.data), workspace.vector_bytes(setup.working)},
             [&](const std::byte* buffer, std::size_t bytes) { crc.add(buffer, bytes); });
  }
  return std::int64_t{1} + crc.value();
}

template <class Work>
auto naming_the_file(const char* action, const std::string& path, Work work) {
  try {
    return work();
  } catch (const Error& error) {
    fail(error.code(), "cannot ", action, " checkpoint '", path, "': ", error.what());
  }
}

Header read_header(InputFile& file, std::int64_t& version) {
  std::array<char, 8> start{};
  const auto present = static_cast<std::size_t>(std::min<std::uint64_t>(file.size(), start.size()));
  file.read(start.data(), present);
  if (!std::equal(start.begin(), start.begin() + present, magic.begin()))
    fail(refused, "it is not a checkpoint");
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

void require_same_initial_matrix(std::int64_t saved, InitialMatrix wanted) {
  constexpr std::array texts{"scaling scalar", "scaling diagonal", "a diagonal preconditioner",
                             "a preconditioner"};
  if (saved < 0 || saved >= static_cast<std::int64_t>(texts.size()))
    fail(refused, "it is corrupt: its scaling is ", saved);
  if (saved == static_cast<std::int64_t>(wanted)) return;
  fail(refused, "it was saved with ", texts[static_cast<std::size_t>(saved)], ", but this run has ",
       texts[static_cast<std::size_t>(wanted)]);
}

}  // namespace

void CheckpointWriter::write(const Setup& setup, State& state, const Timings& timings, Workspace& workspace,
                             void* callers_x) {
  naming_the_file("write", path_, [&] {
    Archive archive;
    state.persist(archive, setup);
    const std::vector<double>& scalars = archive.values();
    const std::vector<Section> list = sections(setup, state, setup.initial, &workspace, callers_x);
    const Settings settings{static_cast<std::int64_t>(setup.initial),
                            fingerprint_constraints(setup, workspace)};
    Header header = describe(setup);
    header.scalars = static_cast<std::int64_t>(scalars.size());
    header.file_bytes = static_cast<std::int64_t>(file_bytes(setup, format_version, scalars.size(), list));
    header.timings = timings;

    file_ = std::make_unique<ReplacingFile>(path_);
    file_->write(magic.data(), magic.size());
    file_->write(&format_version, sizeof format_version);
    file_->write(&header, sizeof header);
    file_->write_checksum();
    file_->write(&settings, sizeof settings);
    file_->write(scalars.data(), scalars.size() * sizeof(double));
    const auto write = [&](const std::byte* buffer, std::size_t bytes) { file_->write(buffer, bytes); };
    download(workspace.backend(), {workspace.pairs(state.ring).data, products_bytes(setup, format_version)},
             write);
    for (const Section& section : list) download(workspace.backend(), section, write);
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
    const Header header = read_header(*file_, version_);
    require_match(header, describe(setup_));
    if (version_ >= 2) file_->read(&settings_, sizeof settings_);
    std::vector<double> scalars(static_cast<std::size_t>(header.scalars));
    file_->read(scalars.data(), scalars.size() * sizeof(double));
    vectors_ = file_->position();
    if (file_->size() < vectors_.offset + checksum_bytes) fail(refused, "its header is corrupt");
    in_pieces({nullptr, file_->size() - vectors_.offset - checksum_bytes},
              [&](std::byte* buffer, std::size_t, std::size_t bytes) { file_->read(buffer, bytes); });
    require_checksum(*file_);
    // Version 1 has D = I, which is where a learnt diagonal begins.
    if (version_ >= 2 || setup_.initial != InitialMatrix::learnt_diagonal) {
      require_same_initial_matrix(settings_.initial, setup_.initial);
    }

    // All ranks hold the same scalars, and no two states of a run share them.
    Crc32 crc;
    crc.add(scalars.data(), scalars.size() * sizeof(double));
    fingerprint_ = crc.value();
    Archive archive(scalars, version_);
    state_.persist(archive, setup_);
    const auto list =
        sections(setup_, state_, static_cast<InitialMatrix>(settings_.initial), nullptr, nullptr);
    if (!archive.at_end() || file_bytes(setup_, version_, scalars.size(), list) != file_->size()) {
      fail(refused, "it is corrupt: its scalars do not fit its size");
    }
    return header.timings;
  });
}

void CheckpointReader::require_same_constraints(Workspace& workspace) {
  naming_the_file("load", path_, [&] {
    if (settings_.constraints == fingerprint_constraints(setup_, workspace)) return;
    fail(refused, "it was saved with ", settings_.constraints == 0 ? "no" : "other",
         " bounds or l1 weights; repeat those of the saved run");
  });
}

void CheckpointReader::read_vectors(Workspace& workspace, void* callers_x) {
  naming_the_file("load", path_, [&] {
    VectorBackend& backend = workspace.backend();
    for (int slot = 0; slot < state_.ring.pairs; ++slot) workspace.clear_pair(slot);
    // The best x waits in the trial buffer until the second reading has passed the checksum too.
    std::byte* best_x = state_.best_is_current ? workspace.buffers().x : workspace.buffers().trial;
    file_->return_to(vectors_);
    std::vector<double> products(products_bytes(setup_, version_) / sizeof(double));
    file_->read(products.data(), products.size() * sizeof(double));
    if (version_ == 1) products = pairs_from_version1(products, setup_.options.memory);
    backend.copy_and_wait(workspace.pairs(state_.ring).data, products.data(),
                          products.size() * sizeof(double));
    const auto initial = static_cast<InitialMatrix>(settings_.initial);
    for (const Section& section : sections(setup_, state_, initial, &workspace, best_x)) {
      in_pieces(section, [&](std::byte* buffer, std::size_t offset, std::size_t bytes) {
        file_->read(buffer, bytes);
        backend.copy_and_wait(static_cast<std::byte*>(section.data) + offset, buffer, bytes);
      });
    }
    require_checksum(*file_);
    backend.copy_and_wait(callers_x, best_x, workspace.vector_bytes(setup_.working));
  });
}

}  // namespace steadyqn::detail
