#pragma once

#include <cstdint>
#include <exception>
#include <vector>

#include "src/setup/setup.hpp"
#include "steadyqn/error.hpp"

namespace steadyqn::detail {

/// Keeps the ranks of a sharded solve together outside the iteration. Without other ranks it does nothing.
class Agreement {
 public:
  explicit Agreement(Communicator* communicator);

  /// Runs `step`, which may fail on some ranks only, and throws on all ranks if it did.
  template <class Step>
  void run(const char* what, Step step) {
    try {
      step();
    } catch (...) {
      gather(1);
      throw;
    }
    require_no_failure(what);
  }

  /// Throws `message` on all ranks unless all give the same fingerprint.
  void require_same(std::uint32_t fingerprint, ErrorCode code, const char* message);
  double sum(double value);
  double max(double value);

 private:
  const std::vector<double>& gather(double value);
  void require_no_failure(const char* what);

  Communicator* communicator_;
  std::vector<double> values_;
};

/// Throws unless the ranks' options are equal, and completes the setup with what it needs of the others.
void agree(Agreement& agreement, Setup& setup);

}  // namespace steadyqn::detail
