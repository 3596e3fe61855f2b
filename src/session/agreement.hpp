// The one protocol that keeps ranks together outside the iteration.
//
// Ranks meet by gathering one short row each, which begins with a code for the call that they are in. A rank
// that has failed sends a report in that row's place, whichever meeting the others are at. If any has, or if
// the codes differ, a second gather tells all ranks why.
#pragma once

#include <array>
#include <cstdint>
#include <exception>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "src/setup/setup.hpp"
#include "steadyqn/error.hpp"

namespace steadyqn::detail {

/// Without other ranks it gathers nothing.
class Agreement {
 public:
  using Values = std::array<double, 3>;
  struct Row {
    double call;
    Values values;
  };

  explicit Agreement(Communicator* communicator);

  /// Returns each rank's row. Throws on all ranks that are here if one has reported, or is in another call.
  const std::vector<Row>& meet(std::string_view call, Values values = {});
  /// Takes the place of this rank's next meeting. `how` ends the sentence "rank 3 failed …". A failure that
  /// `follows` from another rank's is not blamed while there is a better cause. Returns the sentence that the
  /// others throw, unless all failures follow.
  std::optional<std::string> report(std::string_view how, bool follows = false);

  /// Runs `step`, which may fail on some ranks only, and throws on all ranks if it did.
  template <class Step>
  void run(const char* what, Step step) {
    try {
      step();
    } catch (...) {
      report_exception(what);
      throw;
    }
    meet(what);
  }

  /// Throws `message` on all ranks unless all give the same fingerprint.
  void require_same(std::uint32_t fingerprint, ErrorCode code, const char* message);
  double sum(double value);
  double max(double value);

 private:
  void gather(const Row& mine);
  std::vector<std::string> gather_reasons(std::string_view mine);
  std::optional<std::size_t> rank_to_blame() const;
  void report_exception(const char* what);

  Communicator* communicator_;
  std::vector<Row> rows_;
};

/// Throws unless the ranks' options are equal, and completes the setup with what it needs of the others.
void agree(Agreement& agreement, Setup& setup);

}  // namespace steadyqn::detail
