#!/bin/bash
# Strong and weak scaling, from one rank up to all that the job has. Submit it from the checkout:
#
#     sbatch [--nodes=N --ntasks=N ...] slurm/scaling.sbatch [CONFIG [PARTICLES [PARTICLES_A_RANK]]]
#
# Activate the environment that has smcmpi first. With Open MPI, export SLURM_MPI_TYPE=pmix.
#
#SBATCH --job-name=smcmpi-scaling
#SBATCH --ntasks=256
#SBATCH --exclusive
#SBATCH --time=01:00:00

set -euo pipefail
config=${1:-configs/seir.toml}
launcher="srun --mpi=${SLURM_MPI_TYPE:-pmi2} --kill-on-bad-exit=1"

ranks=''
for ((count = 1; count < SLURM_NTASKS; count *= 2)); do ranks+="$count,"; done
ranks+=$SLURM_NTASKS

measure() {
    python benchmarks/scaling.py measure "$config" --ranks "$ranks" --launcher "$launcher" "$@"
}
echo "Strong scaling"
measure --particles "${2:-200000}"
echo "Weak scaling"
measure --particles "${3:-4096}" --weak
