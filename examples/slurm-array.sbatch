#!/bin/bash
# One experiment as a job array. Each task does a part of the runs, with a job on each of its GPUs:
#
#   sbatch slurm-array.sbatch CONFIG FOLDER
#
# FOLDER must be on a file system that all the nodes share. The task that ends last picks the best
# trials and draws the figure. Submit it again to continue whatever a time limit has cut short.

#SBATCH --job-name=dingo
#SBATCH --array=1-8
#SBATCH --nodes=1
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=16
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120

# The number of parts is written out, so that `sbatch --array=3` repeats only the third.
parts=8

# With exec, dingo itself gets Slurm's signal, and saves its runs before the time is up.
exec dingo run "$1" --out "$2" --part "$SLURM_ARRAY_TASK_ID/$parts" --jobs gpus --resume
