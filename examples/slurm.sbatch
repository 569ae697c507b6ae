#!/usr/bin/env bash
# Two nodes of four GPUs each. This script has never run under Slurm: adapt it to your site.
#
#   sbatch examples/slurm.sbatch CONFIG OUT [KEY=VALUE ...]      (from the repository's root)
#
# For CPU nodes, drop --gpus-per-node. Every node must see the build, the config and the data.

#SBATCH --job-name=dingo
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=4
#SBATCH --time=04:00:00
# Slurm requeues a pre-empted job, but not one that reaches its time limit. So this script asks to
# be told two minutes before, lets the ranks save a checkpoint, and requeues itself.
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

set -euo pipefail

config=$1
out=$2
shift 2

# A job that was requeued, or is submitted again, goes on from its checkpoint.
resume=()
if [[ -f $out/config.yaml ]]; then
  resume=(--resume)
fi

# Without --batch, scancel signals the ranks and not this script.
out_of_time=false
trap 'out_of_time=true; scancel --signal=USR1 "$SLURM_JOB_ID"' USR1

# In the background, because the shell runs a trap only between commands.
srun --mpi=pmix --kill-on-bad-exit --cpus-per-task="$SLURM_CPUS_PER_TASK" \
  build/bin/dingo run "$config" "$@" --out "$out" "${resume[@]}" &
ranks=$!

status=0
wait "$ranks" || status=$?
if $out_of_time; then
  status=0
  wait "$ranks" || status=$?
  if ((status != 0)); then
    scontrol requeue "$SLURM_JOB_ID"
  fi
fi
exit "$status"
