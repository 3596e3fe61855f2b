// Machines that lack something: cuBLAS, code for their GPU, or a recent driver.
#include <dlfcn.h>

#include <cstring>

#include "tests/emulator/emulator.hpp"
#include "tests/support/functions.hpp"

namespace {

// The linker sends the library's dlopen and dlsym here, where they meet a made-up process.
enum class Cublas { as_it_is, missing, loaded_privately };
Cublas cublas = Cublas::as_it_is;
std::vector<std::string> files_loaded;

}  // namespace

// NOLINTBEGIN(bugprone-reserved-identifier): the linker's names
extern "C" void* __real_dlopen(const char* name, int flags);
extern "C" void* __real_dlsym(void* library, const char* symbol);

extern "C" void* __wrap_dlopen(const char* name, int flags) {
  if (cublas == Cublas::as_it_is || name == nullptr || std::strstr(name, "cublas") == nullptr)
    return __real_dlopen(name, flags);
  if ((flags & RTLD_NOLOAD) == 0) files_loaded.emplace_back(name);
  const bool is_there = cublas == Cublas::loaded_privately && std::strcmp(name, "libcublas.so.12") == 0;
  return is_there ? __real_dlopen(nullptr, RTLD_LAZY) : nullptr;
}

extern "C" void* __wrap_dlsym(void* library, const char* symbol) {
  const bool is_hidden =
      cublas != Cublas::as_it_is && library == RTLD_DEFAULT && std::strncmp(symbol, "cublas", 6) == 0;
  return is_hidden ? nullptr : __real_dlsym(library, symbol);
}
// NOLINTEND(bugprone-reserved-identifier)

namespace rig {
namespace {

using testing::HasSubstr;

class MissingParts : public testing::Test {
 protected:
  void SetUp() override { options.backend = Backend::cuda; }
  void TearDown() override {
    cublas = Cublas::as_it_is;
    files_loaded.clear();
    emulator::use_model(emulator::Model::small);
  }
  Engine engine() const { return Solver(10, Precision::fp64, options).options().engine; }

  Options options;
};

TEST_F(MissingParts, WithoutCublasAutomaticTakesTheFusedEngineInTheSameWorkspace) {
  EXPECT_EQ(engine(), Engine::cublas);
  const std::size_t promised = workspace_bytes(50, Precision::fp64, options);
  cublas = Cublas::missing;
  EXPECT_EQ(engine(), Engine::fused);
  const Outcome outcome = solve(quadratic(), Values(50), options);
  expect_solved(outcome);
  EXPECT_LE(outcome.workspace_bytes, promised);
  options.engine = Engine::cublas;
  EXPECT_THAT([&] { engine(); }, Fails(ErrorCode::unavailable, "cuBLAS cannot be loaded"));
}

TEST_F(MissingParts, AFrameworksOwnCublasIsPreferred) {
  cublas = Cublas::loaded_privately;
  EXPECT_EQ(engine(), Engine::cublas);
  expect_solved(solve(quadratic(), Values(50), options));
  EXPECT_THAT(files_loaded, testing::IsEmpty());
}

TEST_F(MissingParts, OnlyACublasEngineLoadsIt) {
  cublas = Cublas::missing;
  workspace_bytes(10, Precision::fp64, options);
  options.engine = Engine::fused;
  engine();
  const std::int64_t cuda_calls = emulator::counts().calls;
  expect_solved(solve(quadratic(), Values(50), Options{}));
  EXPECT_FALSE(cpu_info().instruction_set.empty());
  EXPECT_EQ(emulator::counts().calls, cuda_calls);
  EXPECT_THAT(files_loaded, testing::IsEmpty());
}

TEST_F(MissingParts, AGpuWithoutCodeIsNamedWithTheSetting) {
  emulator::use_model(emulator::Model::unsupported);
  const std::string cause =
      "no code for emulator, not a GPU (sm_130); rebuild with -DCMAKE_CUDA_ARCHITECTURES=130";
  EXPECT_THAT([&] { engine(); }, Fails(ErrorCode::unavailable, cause));
  EXPECT_THAT(system_info().devices, testing::IsEmpty());
  EXPECT_THAT(system_info().why_no_devices, HasSubstr(cause));
}

TEST_F(MissingParts, AnOldDriverIsNamed) {
  emulator::use_model(emulator::Model::old_driver);
  EXPECT_THAT([&] { engine(); }, Fails(ErrorCode::unavailable, "the driver supports CUDA 11.4, too old"));
}

}  // namespace
}  // namespace rig
