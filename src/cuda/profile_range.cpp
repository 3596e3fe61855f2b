// Every source that includes NVTX compiles all of it, so only this one does.
#include <nvtx3/nvToolsExt.h>

#include "src/cuda/runtime.hpp"

namespace steadyqn::cuda {

ProfileRange::ProfileRange(const char* name) { nvtxRangePushA(name); }
ProfileRange::~ProfileRange() { nvtxRangePop(); }

}  // namespace steadyqn::cuda
