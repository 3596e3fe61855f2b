#!/bin/sh
# Runs a program's GPU build if the machine has enough GPUs, and its emulated build otherwise. Says which.
# usage: gpu_or_emulator.sh RUNNER GPUS_NEEDED GPU_BUILD EMULATED_BUILD [ARGUMENT...]
runner=$1 needed=$2 on_gpu=$3 emulated=$4
shift 4
if [ "$("$runner" info | grep -c 'cuda backend: device')" -ge "$needed" ]; then
  echo "steadyqn: running on a GPU"
  exec "$on_gpu" "$@"
fi
echo "steadyqn: running on the emulator, not on a GPU"
exec "$emulated" "$@"
