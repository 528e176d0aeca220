#!/bin/bash
# sbatch scripts/relocate.slurm picks.parquet --stations stations.csv --model model.csv -o run.h5
# A job that runs out of time or loses a node goes on from its checkpoint when it is started again.
#SBATCH --job-name=fastloc
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=00:30:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# The MPI that mpi4py was installed against, and the environment that holds fastloc: see docs/installation.md.
module load "${FASTLOC_MPI_MODULE:-openmpi}"
source "${FASTLOC_VENV:-$HOME/fastloc}/bin/activate"

srun fastloc relocate "$@" --threads "${SLURM_CPUS_PER_TASK:-1}"
