#include "src/backend/ranks.hpp"

namespace steadyqn::detail {

kernels::Gathered Ranks::share(const double* mine, int count, std::size_t destination) {
  const int ranks = arena_.setup().ranks;
  if (ranks == 1) return {mine, count, 1};
  auto* all = arena_.at<double>(destination);
  if (!gather_on_stream(mine, count, all)) {
    arena_.backend().copy(all, gather_through_host(mine, count), bytes_of_all(count));
  }
  return {all, count, ranks};
}

kernels::Gathered Ranks::fetch(const double* mine, int count) {
  VectorBackend& backend = arena_.backend();
  const int ranks = arena_.setup().ranks;
  auto* all = arena_.at<double>(arena_.layout().gathered);
  if (!gather_on_stream(mine, count, all)) return {gather_through_host(mine, count), count, ranks};
  backend.copy(backend.staging(), all, bytes_of_all(count));
  backend.wait();
  return {backend.staging(), count, ranks};
}

void Ranks::exchange(double* sent, const std::vector<Neighbour>& neighbours) {
  std::size_t sends = 0;
  std::size_t receives = 0;
  for (const Neighbour& neighbour : neighbours) {
    sends += neighbour.sends;
    receives += neighbour.receives;
  }
  const Options& options = arena_.setup().options;
  Communicator& communicator = *options.communicator;
  if (options.backend == Backend::cpu) {
    communicator.exchange(sent, sent + sends, neighbours.data(), neighbours.size());
  } else if (!communicator.exchange_on_stream(sent, sent + sends, neighbours.data(), neighbours.size(),
                                              options.stream)) {
    VectorBackend& backend = arena_.backend();
    double* staged = backend.staging();
    backend.copy(staged, sent, sends * sizeof(double));
    backend.wait();
    communicator.exchange(staged, staged + sends, neighbours.data(), neighbours.size());
    backend.copy(sent + sends, staged + sends, receives * sizeof(double));
  }
}

bool Ranks::gather_on_stream(const double* mine, int count, double* all) {
  const Options& options = arena_.setup().options;
  return options.communicator != nullptr && options.backend == Backend::cuda &&
         options.communicator->all_gather_on_stream(mine, all, static_cast<std::size_t>(count),
                                                    options.stream);
}

const double* Ranks::gather_through_host(const double* mine, int count) {
  VectorBackend& backend = arena_.backend();
  const auto size = static_cast<std::size_t>(count);
  double* staged = backend.staging();
  backend.copy(staged, mine, size * sizeof(double));
  backend.wait();
  if (arena_.setup().ranks == 1) return staged;
  double* all = staged + arena_.layout().shared_doubles;
  arena_.setup().options.communicator->all_gather(staged, all, size);
  return all;
}

std::size_t Ranks::bytes_of_all(int count) const {
  return static_cast<std::size_t>(arena_.setup().ranks) * static_cast<std::size_t>(count) * sizeof(double);
}

}  // namespace steadyqn::detail
