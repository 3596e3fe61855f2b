#!/bin/sh
# Runs a program's GPU build if the machine has enough GPUs, and its emulated build otherwise. Says which.
# usage: gpu_or_emulator.sh RUNNER GPUS_NEEDED GPU_BUILD EMULATED_BUILD [ARGUMENT...]
# GPU_BUILD is "none" if it was not built.
runner=$1 needed=$2 on_gpu=$3 emulated=$4
shift 4
if [ "$("$runner" info | grep -c 'cuda backend: device')" -ge "$needed" ]; then
  if [ "$on_gpu" != none ]; then
    echo "steadyqn: running on a GPU"
    exec "$on_gpu" "$@"
  fi
  echo "steadyqn: CMake saw no GPU; to use this one, configure with -DSTEADYQN_ALL_TESTS=ON"
fi
echo "steadyqn: running on the emulator, not on a GPU"
exec "$emulated" "$@"
