#include "src/checkpoint/header.hpp"

#include <algorithm>

#include "src/setup/text.hpp"

namespace steadyqn::detail {
namespace {

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "checkpoints are little-endian");

constexpr std::int64_t max_scalars = 1024;
constexpr auto refused = ErrorCode::checkpoint;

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

}  // namespace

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

void write_header(Output& file, const Header& header) {
  file.write(magic.data(), magic.size());
  file.write(&format_version, sizeof format_version);
  file.write(&header, sizeof header);
  file.write_checksum();
}

Header read_header(Input& file, std::int64_t& version) {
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

void require_same_initial_matrix(std::int64_t saved, Initial wanted) {
  if (saved < 0 || saved > static_cast<std::int64_t>(Initial::levels))
    fail(refused, "it is corrupt: its scaling is ", saved);
  if (saved == static_cast<std::int64_t>(wanted)) return;
  fail(refused, "it was saved with ", kind_of(static_cast<Initial>(saved)).description, ", but this run has ",
       kind_of(wanted).description);
}

}  // namespace steadyqn::detail
