#ifndef STEADYQN_EXPORT_H
#define STEADYQN_EXPORT_H

#if defined(__GNUC__)
#define STEADYQN_API __attribute__((visibility("default")))
#else
#define STEADYQN_API
#endif

/* What cudaStream_t points to, so that no header needs the CUDA Toolkit. */
struct CUstream_st;

#endif
