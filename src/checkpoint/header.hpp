// A checkpoint's first bytes, which say what run it belongs to. They are the same in every version.
#pragma once

#include <array>

#include "src/checkpoint/checkpoint.hpp"

namespace steadyqn::detail {

constexpr std::array<char, 8> magic{'S', 'T', 'E', 'A', 'D', 'Y', 'Q', 'N'};
constexpr std::int64_t format_version = Archive::newest_version;
constexpr std::size_t checksum_bytes = 8;

struct Header {
  std::int64_t n, working, history, ladder, method, memory, rank, ranks, scalars, file_bytes;
  Timings timings;
  std::array<char, max_label_bytes + 1> label;
};
constexpr std::size_t header_bytes = sizeof magic + sizeof format_version + sizeof(Header) + checksum_bytes;

/// Without the sizes and the timings.
Header describe(const Setup& setup);
void write_header(Output& file, const Header& header);
/// Throws unless it is whole, of a known version, and has the file's size.
Header read_header(Input& file, std::int64_t& version);

/// These throw with the first difference.
void require_match(const Header& saved, const Header& wanted);
void require_same_initial_matrix(std::int64_t saved, Initial wanted);

}  // namespace steadyqn::detail
