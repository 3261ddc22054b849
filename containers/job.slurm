#!/bin/bash
# A deck on several nodes, in the Apptainer image, over the host's MPI:
#     sbatch containers/job.slurm tdsez-fem.sif my.inp
# Five minutes before the time limit, Slurm sends the ranks SIGTERM. They write a checkpoint and
# exit, and the job goes back into the queue to resume.
#SBATCH --job-name=tdsez-fem
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=8
#SBATCH --time=04:00:00
#SBATCH --signal=TERM@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -eu
image=${1:?name the image} deck=${2:?name the deck}
shift 2

# The host's MPI must have MPICH's binary interface: MPICH, MVAPICH, Intel MPI or cray-mpich-abi.
# Load its module here. HOST_MPI is its libmpi.so.12, and HOST_LIBRARIES the folders of whatever
# that needs for the network, separated by colons.
: "${HOST_MPI:?set it to the path of the libmpi.so.12 of the host}"
libraries=$(dirname "$HOST_MPI")${HOST_LIBRARIES:+:$HOST_LIBRARIES}

export APPTAINERENV_MPI4PY_LIBMPI=$HOST_MPI
export APPTAINERENV_LD_LIBRARY_PATH=$libraries
export APPTAINERENV_UCX_TLS=${UCX_TLS:-all} # the image's default leaves out fast networks
export APPTAINERENV_OMP_NUM_THREADS=${SLURM_CPUS_PER_TASK:-1}

status=0
srun --mpi="${SLURM_MPI_TYPE:-pmi2}" apptainer exec --bind "${libraries//:/,}" "$image" \
    tdsez-fem run "$deck" --resume "$@" || status=$?
if [ $status = 143 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
