#!/bin/bash
# Run a study as a PBS job, and log off:
#
#   qsub -v CONFIG=study.yaml pbs.sh
#
# Submit it with glorenz's environment active, or set GLORENZ_SIM to the program's path.
# A job that is rerun, or submitted again, resumes the study.
#PBS -N glorenz
#PBS -l select=1:ncpus=8:mem=8gb
#PBS -l walltime=04:00:00
#PBS -r y
#PBS -j oe
#PBS -V
set -eu
# The job starts in a login shell, which resets PATH in spite of -V. This is the submitter's.
export PATH="${PBS_O_PATH:-$PATH}"
cd "$PBS_O_WORKDIR"
exec "${GLORENZ_SIM:-glorenz-sim}" run "${CONFIG:?Name the config: qsub -v CONFIG=study.yaml}"
