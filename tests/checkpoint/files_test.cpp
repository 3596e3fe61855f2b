// Bad files and failing disks.
#include <sys/resource.h>

#include <csignal>
#include <cstring>

#include "src/checkpoint/crc32.hpp"
#include "src/checkpoint/files.hpp"
#include "tests/support/checkpoints.hpp"

namespace rig {
namespace {

constexpr std::size_t header_checksum_at = 240;

class CheckpointFiles : public testing::Test {
 protected:
  void SetUp() override {
    options.memory = 2;
    options.max_iterations = 6;
    options.threads = 1;
    solve_and_save(rosenbrock, rosenbrock_start(5), options, path);
    good = contents(path);
    options.allocator = {[&](std::size_t bytes) { return ++allocations, std::malloc(bytes); },
                         [](void* pointer, std::size_t) { std::free(pointer); }};
  }

  void put(const std::string& bytes) const { std::ofstream(path, std::ios::binary) << bytes; }

  void expect_refused(const std::string& cause, std::size_t n = 5, Precision working = Precision::fp64) {
    const Array x(Backend::cpu, Values(n, 7), working);
    EXPECT_THAT([&] { Solver::load(path, x.view(), options); }, Fails(ErrorCode::checkpoint, cause));
    EXPECT_EQ(x.values(), Values(n, 7));
    EXPECT_EQ(allocations, 0);
  }

  static void mend_checksum(std::string& bytes, std::size_t at) {
    detail::Crc32 crc;
    crc.add(bytes.data(), at);
    const std::uint64_t value = crc.value();
    std::memcpy(bytes.data() + at, &value, sizeof value);
  }

  void save_with_file_limit() {
    const rlimit limit{100000, 100000};
    setrlimit(RLIMIT_FSIZE, &limit);
    solve_and_save(rosenbrock, rosenbrock_start(5000), options, path);
  }

  Folder folder;
  std::string path = folder / "state";
  Options options;
  std::string good;
  int allocations = 0;
};

TEST(Crc32, MatchesThePublishedValues) {
  for (const auto& [text, expected] : {std::pair<std::string, std::uint32_t>{"123456789", 0xcbf43926},
                                       {"The quick brown fox jumps over the lazy dog", 0x414fa339}}) {
    detail::Crc32 crc;
    crc.add(text.data(), text.size());
    EXPECT_EQ(crc.value(), expected);
  }
}

TEST_F(CheckpointFiles, EveryTruncationIsRefused) {
  for (std::size_t size = 0; size < good.size(); ++size) {
    put(good.substr(0, size));
    expect_refused("truncated");
  }
}

TEST_F(CheckpointFiles, EveryChangedByteIsRefused) {
  for (std::size_t at = 0; at < good.size(); ++at) {
    std::string bytes = good;
    bytes[at] = static_cast<char>(bytes[at] ^ 0x10);
    put(bytes);
    expect_refused(at < 8 ? "not a checkpoint" : at < 16 ? "newer" : "corrupt");
  }
  put(good + "x");
  expect_refused("corrupt");
}

TEST_F(CheckpointFiles, AMismatchIsNamed) {
  expect_refused("n = 5, but this run has 6", 6);
  expect_refused("working precision fp64, but this run has fp32", 5, Precision::fp32);
  options.label = "another";
  expect_refused("this run is for 'another'");
  options.memory = 3;
  expect_refused("memory 2, but this run has 3");
  options.method = Method::paper;
  expect_refused("method adaptive, but this run has paper");
  options.evaluation_precisions = {Precision::fp16, Precision::fp64};
  expect_refused("evaluation precisions fp64, but this run has fp16,fp64");
  options.history_precision = Precision::fp16;
  expect_refused("history precision fp64");
}

TEST_F(CheckpointFiles, ABadPathIsNamed) {
  path = folder / "missing/state";
  expect_refused("missing/state': No such file");
  EXPECT_THAT([&] { solve_and_save(rosenbrock, rosenbrock_start(), options, path); },
              Fails(ErrorCode::checkpoint, path));
  allocations = 0;
  path = folder / ".";
  expect_refused("not a regular file");
}

// With its checksums mended, a mutant gets past them: it must be refused, or load and run to an end.
TEST_F(CheckpointFiles, FuzzedFilesNeverCrashOrHang) {
  std::mt19937_64 random(11);
  const double doubles[] = {0, -1, 1, 2, 3, 129, 0x1p30, 0x1p53, 1e300, -1e-300, NAN, HUGE_VAL};
  const std::int64_t integers[] = {0, -1, 1, 1000, INT64_MAX, INT64_MIN};
  options.max_iterations = 30;
  options.max_evaluations = 60;
  int loaded = 0;
  for (int round = 0; round < 3000; ++round) {
    std::string bytes = good;
    for (auto changes = 1 + random() % 3; changes > 0; --changes) {
      char* word = bytes.data() + 8 * (random() % (bytes.size() / 8));
      const std::uint64_t noise = random();
      const void* choices[] = {&doubles[noise % std::size(doubles)], &integers[noise % std::size(integers)],
                               &noise};
      std::memcpy(word, choices[random() % 3], 8);
    }
    mend_checksum(bytes, header_checksum_at);
    mend_checksum(bytes, bytes.size() - 8);
    put(bytes);
    try {
      resume(rosenbrock, 5, options, path);
      ++loaded;
    } catch (const Error& error) {
      ASSERT_EQ(error.code(), ErrorCode::checkpoint) << error.what();
    }
  }
  EXPECT_THAT(loaded, testing::AllOf(testing::Gt(500), testing::Lt(2800)));
}

TEST_F(CheckpointFiles, ASaveKilledMidwayLeavesTheEarlierFile) {
  EXPECT_EXIT(save_with_file_limit(), testing::KilledBySignal(SIGXFSZ), "");
  EXPECT_EQ(contents(path + ".partial").size(), 100000U);
  EXPECT_EQ(contents(path), good);
  solve_and_save(rosenbrock, rosenbrock_start(5), options, path);
  EXPECT_EQ(resume(rosenbrock, 5, options, path).iterations, 6);
  EXPECT_FALSE(std::filesystem::exists(path + ".partial"));
}

TEST_F(CheckpointFiles, AFullDiskLeavesTheEarlierFile) {
  const auto save_on_full_disk = [&] {
    std::signal(SIGXFSZ, SIG_IGN);
    try {
      save_with_file_limit();
    } catch (const Error& error) {
      std::fputs(error.what(), stderr);
    }
    std::_Exit(0);
  };
  EXPECT_EXIT(save_on_full_disk(), testing::ExitedWithCode(0), "cannot write checkpoint.*too large");
  EXPECT_EQ(contents(path), good);
  EXPECT_FALSE(std::filesystem::exists(path + ".partial"));
}

TEST_F(CheckpointFiles, APathIsCheckedWithoutATrace) {
  const std::string before = contents(path);
  check_checkpoint_path(path);
  check_checkpoint_path(folder / "new");
  EXPECT_EQ(contents(path), before);
  for (const std::string& left : {path + ".partial", folder / "new", folder / "new.partial"})
    EXPECT_FALSE(std::filesystem::exists(left)) << left;
  EXPECT_THAT([&] { check_checkpoint_path(folder / "typo/state"); },
              Fails(ErrorCode::checkpoint, "typo/state"));
  EXPECT_THAT([&] { check_checkpoint_path(folder / "."); },
              Fails(ErrorCode::checkpoint, "not a regular file"));
}

TEST_F(CheckpointFiles, TwoWritersCannotShareAPath) {
  const detail::ReplacingFile other(path);
  EXPECT_THAT([&] { solve_and_save(rosenbrock, rosenbrock_start(), options, path); },
              Fails(ErrorCode::checkpoint, "another save"));
}

}  // namespace
}  // namespace rig
