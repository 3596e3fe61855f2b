// Lets one test run on every backend. Objectives are host functions; the rig carries x and g to and fro.
#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <array>
#include <filesystem>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "steadyqn/steadyqn.hpp"

namespace rig {

using namespace steadyqn;
using Values = std::vector<double>;
using Function = std::function<double(const Values& x, Values& g)>;

struct Target {
  std::string name;
  Backend backend;
  Engine engine;

  Options options() const;
};

inline void PrintTo(const Target& target, std::ostream* out) {
  *out << target.name;
}  // NOLINT: GoogleTest's name

// cpu_platform.cpp or cuda_platform.cpp supplies these.
std::vector<Target> targets();
std::shared_ptr<void> allocate(Backend backend, std::size_t bytes);
/// Returns when it is done.
void transfer(Backend backend, void* to, const void* from, std::size_t bytes, CUstream_st* stream = nullptr);

Values read(Backend backend, const void* from, std::size_t n, Precision precision,
            CUstream_st* stream = nullptr);
void write(Backend backend, void* to, const Values& values, Precision precision,
           CUstream_st* stream = nullptr);
double rounded(double value, Precision precision);

/// A vector in a backend's memory, `offset` elements past an aligned address.
class Array {
 public:
  Array(Backend backend, const Values& values, Precision precision = Precision::fp64, std::size_t offset = 0);
  Vector view() const { return view_; }
  Values values() const;

 private:
  Backend backend_;
  std::shared_ptr<void> memory_;
  Vector view_;
};

/// Writes the gradient and returns f.
double answer(Backend backend, const Function& function, const Evaluation& evaluation);
Result run(Solver& solver, const Function& function);

struct Outcome : Result {
  Values x;
  Values gradient;
};

Outcome solve(const Function& function, const Values& x0, const Options& options,
              Precision working = Precision::fp64);

class OnEveryTarget : public testing::TestWithParam<Target> {
 protected:
  Backend backend = GetParam().backend;
  Options options = GetParam().options();
};

#define RUN_ON_EVERY_TARGET(Suite) \
  INSTANTIATE_TEST_SUITE_P(, Suite, testing::ValuesIn(rig::targets()), testing::PrintToStringParamName())

/// Matches a callable that throws an Error with this code and this text in its message.
inline auto Fails(ErrorCode code, const std::string& text) {  // NOLINT: named as matchers are
  using namespace testing;
  return Throws<Error>(AllOf(Property(&Error::code, code), Property(&Error::what, HasSubstr(text))));
}

/// A folder that is removed with all in it.
class Folder {
 public:
  Folder();
  Folder(const Folder&) = delete;
  Folder& operator=(const Folder&) = delete;
  ~Folder();
  std::string operator/(const std::string& name) const { return path_ / name; }

 private:
  std::filesystem::path path_;
};

inline constexpr std::array all_methods{Method::adaptive, Method::paper, Method::paper_ms, Method::lbfgs,
                                        Method::lbfgs_ms};

struct Precisions {
  Precision working;
  Precision evaluation;
  Precision history;

  /// Options for them, on `target`.
  Options on(const Target& target) const;
};

std::ostream& operator<<(std::ostream& out, const Precisions& precisions);

/// Every combination that the target's engine takes.
std::vector<Precisions> all_precisions(const Target& target);

}  // namespace rig
