// The passes of the constraints. A tile of x goes through all steps of a pass while it is in the cache.
// Operands that are not in FP64 are converted first, so there is one form of each step.
#pragma once

#include "kernels/rows/passes.hpp"
#include "src/cpu/passes.hpp"
#include "src/cpu/readers.hpp"

namespace steadyqn::cpu {
namespace {

using Doubles = Register<double>;

class RowTile {
 public:
  static constexpr int length = 128;
  struct alignas(64) Buffer {
    double values[length + 8];  // a line more, so that equal indices fall in different cache sets
  };

  RowTile(std::int64_t begin, std::int64_t end)
      : begin_(begin), count_(static_cast<int>(kernels::smaller<std::int64_t>(end - begin, length))) {}

  /// Calls each(i) for each register. The last may reach past the tile, where read() gives 0.
  template <class Each>
  STEADYQN_INLINE void for_each(Each each) const {
    const int count = count_;  // which no store can alias
    for (int i = 0; i < count; i += lanes<double>) each(i);
  }

  /// A vector's entries, in place or in `buffer`.
  [[gnu::noinline, gnu::flatten]] const double* read(const void* vector, Precision precision,
                                                     Buffer& buffer) const {
    ask_for_next_tile(vector, precision);
    if (precision == Precision::fp64 && whole() == count_) return static_cast<const double*>(vector) + begin_;
    with_type<double>(precision, [&](auto zero) {
      const auto* from = static_cast<const decltype(zero)*>(vector) + begin_;
      for (int i = 0; i < whole(); i += lanes<double>) {
        store<double>(buffer.values + i, load<double>(from + i));
      }
      if (whole() == count_) return;
      decltype(zero) tail[lanes<double>] = {};
      std::memcpy(static_cast<void*>(tail), from + whole(),
                  static_cast<std::size_t>(count_ - whole()) * sizeof zero);
      store<double>(buffer.values + whole(), load<double>(tail));
    });
    return buffer.values;
  }
  const double* read(const kernels::Block& source, int index, Buffer& buffer) const {
    return read(source[index], source.precision, buffer);
  }
  const double* read(const kernels::Field& field, Precision precision, Buffer& buffer) const {
    if (field.data != nullptr) return read(field.data, precision, buffer);
    for_each([&](int i) { store<double>(buffer.values + i, Doubles{} + field.value); });
    return buffer.values;
  }
  /// Null reads as 1.
  const double* read(const float* vector, Buffer& buffer) const {
    return read({vector, 1}, Precision::fp32, buffer);
  }

  [[gnu::noinline, gnu::flatten]] void write(void* vector, Precision precision, const double* values) const {
    ask_for_next_tile(vector, precision);
    with_type<double>(precision, [&](auto zero) {
      auto* to = static_cast<decltype(zero)*>(vector) + begin_;
      for (int i = 0; i < whole(); i += lanes<double>) {
        store<double>(to + i, load<double>(values + i));
      }
      if (whole() == count_) return;
      decltype(zero) tail[lanes<double>];
      store<double>(tail, load<double>(values + whole()));
      std::memcpy(static_cast<void*>(to + whole()), tail,
                  static_cast<std::size_t>(count_ - whole()) * sizeof zero);
    });
  }

 private:
  // A tile is short, so the requests for all vectors are under way together, and while this tile is computed.
  STEADYQN_INLINE void ask_for_next_tile(const void* vector, Precision precision) const {
    const std::size_t size = size_of(precision);
    for (std::size_t byte = 0; byte < length * size; byte += 64)
      prefetch_after(vector, (begin_ + length) * size + byte);
  }
  int whole() const { return count_ / lanes<double> * lanes<double>; }

  std::int64_t begin_;
  int count_;
};

/// By halves, which is three additions deep and not eight.
STEADYQN_INLINE double sum_by_halves(Doubles values) {
  double parts[lanes<double>];
  store<double>(parts, values);
  STEADYQN_UNROLL
  for (int half = lanes<double> / 2; half > 0; half /= 2) {
    STEADYQN_UNROLL
    for (int i = 0; i < half; ++i) parts[i] += parts[i + half];
  }
  return parts[0];
}

/// Up to four vectors of a block. The last one repeats.
struct Group {
  static constexpr int size = 4;
  const double* vectors[size];
  RowTile::Buffer buffers[size];

  STEADYQN_INLINE Group(const RowTile& tile, const kernels::Block& source, int first) {
    for (int j = 0; j < size; ++j)
      vectors[j] =
          j == 0 || first + j < source.count ? tile.read(source, first + j, buffers[j]) : vectors[j - 1];
  }
};

// For `Outputs` sums at once, so that each load serves them all.
template <int Outputs>
STEADYQN_INLINE void add_group(const RowTile& tile, const Group& group, const double* coefficients,
                               int stride, int columns, RowTile::Buffer* sums) {
  double factors[Outputs][Group::size];
  for (int k = 0; k < Outputs; ++k) {
    for (int j = 0; j < Group::size; ++j) factors[k][j] = j < columns ? coefficients[k * stride + j] : 0;
  }
  tile.for_each([&](int i) {
    Doubles values[Group::size];
    STEADYQN_UNROLL
    for (int j = 0; j < Group::size; ++j) values[j] = load<double>(group.vectors[j] + i);
    STEADYQN_UNROLL
    for (int k = 0; k < Outputs; ++k) {
      Doubles sum = load<double>(sums[k].values + i);
      STEADYQN_UNROLL
      for (int j = 0; j < Group::size; ++j) sum += factors[k][j] * values[j];
      store<double>(sums[k].values + i, sum);
    }
  });
}

/// The vectors that a loop can keep sums for, as the registers allow.
constexpr int many_sums = lanes<double> == 8 ? 4 : 2;

/// sums[k] += Σⱼ coefficients[k·columns.count + j]·columnⱼ.
STEADYQN_INLINE void add_columns(const RowTile& tile, const kernels::Block& columns,
                                 const double* coefficients, RowTile::Buffer* sums, int outputs) {
  const std::int64_t count = columns.count;
  for (int first = 0; first < count; first += Group::size) {
    const Group group(tile, columns, first);
    int k = 0;
    for (; k + many_sums <= outputs; k += many_sums)
      add_group<many_sums>(tile, group, coefficients + k * count + first, count, count - first, sums + k);
    for (; k < outputs; ++k)
      add_group<1>(tile, group, coefficients + k * count + first, count, count - first, sums + k);
  }
}

struct BoxTile {
  RowTile::Buffer buffers[2];
  const double* lower;
  const double* upper;

  STEADYQN_INLINE BoxTile(const RowTile& tile, const kernels::Bounds& bounds, Precision working)
      : lower(tile.read(bounds.lower, working, buffers[0])),
        upper(tile.read(bounds.upper, working, buffers[1])) {}
  STEADYQN_INLINE kernels::Box<Doubles> at(int i) const {
    return {load<double>(lower + i), load<double>(upper + i), Doubles{}};
  }
};

[[gnu::flatten]] inline void run_step(const kernels::Hold& args, const RowTile& tile, double*& /*totals*/) {
  RowTile::Buffer buffers[4];
  const bool holds = args.gradient.count > 0;
  const BoxTile box(tile, args.bounds, args.x.precision);
  const double* x = tile.read(args.x, 0, buffers[0]);
  const double* g = holds ? tile.read(args.gradient, 0, buffers[1]) : x;
  const double* diagonal = tile.read(args.diagonal, buffers[2]);
  tile.for_each([&](int i) {
    store<double>(buffers[3].values + i,
                  kernels::metric_entry(box.at(i), load<double>(x + i), load<double>(g + i),
                                        load<double>(diagonal + i), holds));
  });
  tile.write(args.metric, Precision::fp32, buffers[3].values);
}

[[gnu::flatten]] inline void run_step(const kernels::Mix& args, const RowTile& tile, double*& /*totals*/) {
  constexpr int most = many_sums;
  RowTile::Buffer sums[most];
  RowTile::Buffer buffer;
  const double factor = args.factor != nullptr ? *args.factor : 1;
  for (int first = 0; first < args.out.count; first += most) {
    const int outputs = kernels::smaller(args.out.count - first, most);
    const double* mask = tile.read(args.mask, buffer);
    for (int k = 0; k < outputs; ++k) {
      const double* base = tile.read(args.base, first + k, sums[k]);
      tile.for_each([&](int i) {
        const Doubles value = factor * load<double>(base + i);
        store<double>(sums[k].values + i, load<double>(mask + i) > Doubles{} ? value : Doubles{});
      });
    }
    add_columns(tile, args.columns, args.coefficients + std::int64_t{first} * args.columns.count, sums,
                outputs);
    const double* diagonal = args.diagonal != nullptr ? tile.read(args.diagonal, buffer) : nullptr;
    for (int k = 0; k < outputs; ++k) {
      double* sum = sums[k].values;
      if (diagonal != nullptr)
        tile.for_each(
            [&](int i) { store<double>(sum + i, load<double>(sum + i) * load<double>(diagonal + i)); });
      tile.write(args.out[first + k], args.out.precision, sum);
    }
  }
}

[[gnu::flatten]] inline void run_step(const kernels::PlaceNearest& given, const RowTile& tile,
                                      double*& /*totals*/) {
  const kernels::PlaceNearest args = given;  // which no store can alias
  RowTile::Buffer buffers[5];
  double* pull = buffers[0].values;
  tile.for_each([&](int i) { store<double>(pull + i, Doubles{}); });
  add_columns(tile, args.rows, args.nu, buffers, 1);
  const BoxTile box(tile, args.bounds, args.x.precision);
  const double* x = tile.read(args.x, 0, buffers[1]);
  const double* step = tile.read(args.step, 0, buffers[2]);
  const double* metric = tile.read(args.metric, buffers[3]);
  const double scale = *args.scale;
  tile.for_each([&](int i) {
    const auto placed = kernels::place_nearest(args, box.at(i), load<double>(x + i),
                                               scale != 0 ? scale * load<double>(step + i) : Doubles{},
                                               load<double>(pull + i), load<double>(metric + i));
    store<double>(pull + i, placed.trial);
    store<double>(buffers[4].values + i, placed.inside);
  });
  tile.write(args.trial.data, args.trial.precision, pull);
  tile.write(args.inside, Precision::fp32, buffers[4].values);
}

// The dots of `Rights` weighted vectors from `right` on, with all the left ones.
template <int Rights>
STEADYQN_INLINE void add_dots(const kernels::Dots& args, const RowTile& tile, const double* weights,
                              int right, double* totals) {
  RowTile::Buffer weighted[Rights];
  for (int r = 0; r < Rights; ++r) {
    const double* vector = tile.read(args.right, right + r, weighted[r]);
    tile.for_each([&](int i) {
      store<double>(weighted[r].values + i, load<double>(vector + i) * load<double>(weights + i));
    });
  }
  // Of a symmetric matrix, the groups beyond the diagonal are mirrored.
  const bool is_symmetric = args.left.data == args.right.data;
  const int lefts = is_symmetric ? right + Rights : args.left.count;
  for (int left = 0; left < lefts; left += Group::size) {
    const Group group(tile, args.left, left);
    Doubles sums[Rights][Group::size] = {};
    tile.for_each([&](int i) {
      STEADYQN_UNROLL
      for (int l = 0; l < Group::size; ++l) {
        const Doubles value = in_register(load<double>(group.vectors[l] + i));
        STEADYQN_UNROLL
        for (int r = 0; r < Rights; ++r) sums[r][l] += value * load<double>(weighted[r].values + i);
      }
    });
    STEADYQN_UNROLL
    for (int k = 0; k < Rights * Group::size; ++k) {
      const int l = left + k % Group::size;
      const int r = right + k / Group::size;
      if (l >= lefts) continue;
      totals[r * args.left.count + l] += sum_by_halves(sums[k / Group::size][k % Group::size]);
      if (is_symmetric && l < right) totals[l * args.left.count + r] = totals[r * args.left.count + l];
    }
  }
}

[[gnu::flatten]] inline void run_step(const kernels::Dots& args, const RowTile& tile, double*& totals) {
  RowTile::Buffer buffer;
  const double* weights = tile.read(args.weights, buffer);
  if (args.only_masks) {
    tile.for_each([&](int i) {
      store<double>(buffer.values + i, load<double>(weights + i) > Doubles{} ? Doubles{} + 1 : Doubles{});
    });
  }
  int right = 0;
  for (; right + many_sums <= args.right.count; right += many_sums)
    add_dots<many_sums>(args, tile, weights, right, totals);
  for (; right < args.right.count; ++right) add_dots<1>(args, tile, weights, right, totals);
  totals += args.results();
}

[[gnu::flatten]] inline void run_step(const kernels::RowSums& args, const RowTile& tile, double*& totals) {
  RowTile::Buffer buffers[4];
  const double* x = tile.read(args.x, 0, buffers[0]);
  const double* trial = tile.read(args.trial, 0, buffers[1]);
  const double* weights = tile.read(args.weights, buffers[2]);
  for (int k = 0; k < args.rows.count; ++k) {
    const double* row = tile.read(args.rows, k, buffers[3]);
    Doubles sums[kernels::row_sum::size] = {};
    tile.for_each([&](int i) {
      kernels::add_row_sums(load<double>(row + i), load<double>(x + i), load<double>(trial + i),
                            load<double>(weights + i), sums);
    });
    STEADYQN_UNROLL
    for (const Doubles& sum : sums) *totals++ += sum_by_halves(sum);
  }
}

[[gnu::flatten]] inline void run_step(const kernels::Largest& args, const RowTile& tile, double*& totals) {
  RowTile::Buffer buffers[2];
  const double* vector = tile.read(args.vector, 0, buffers[0]);
  const double* mask = tile.read(args.mask, buffers[1]);
  Doubles largest[1] = {};
  tile.for_each([&](int i) {
    const Doubles value = load<double>(vector + i);
    largest[0] =
        kernels::larger_magnitude(load<double>(mask + i) > Doubles{} ? value : Doubles{}, largest[0]);
  });
  merge_lanes<double>(largest, 0, totals++);
}

inline void row_segment(const kernels::RowPass& pass, Segment segment, double* totals) {
  for (std::int64_t begin = segment.begin; begin < segment.end; begin += RowTile::length) {
    const RowTile tile(begin, segment.end);
    double* next = totals;
    for (int k = 0; k < pass.step_count; ++k)
      std::visit([&](const auto& step) { run_step(step, tile, next); }, pass.steps[k]);
  }
}

}  // namespace
}  // namespace steadyqn::cpu
