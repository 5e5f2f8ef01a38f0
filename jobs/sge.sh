#!/bin/bash
# Run a study as a Grid Engine job, and log off:
#
#   qsub -v CONFIG=study.yaml sge.sh
#
# Submit it with glorenz's environment active, or set GLORENZ_SIM to the program's path.
# A job that is rerun, or submitted again, resumes the study.
# Sites name their parallel environments differently: `qconf -spl` lists yours.
#$ -N glorenz
#$ -S /bin/bash
#$ -pe smp 8
#$ -l mem_free=1G
#$ -l h_rt=04:00:00
#$ -r y
#$ -j y
#$ -cwd
#$ -V
set -eu
# The job starts in a login shell, which resets PATH in spite of -V. This is the submitter's.
export PATH="${SGE_O_PATH:-$PATH}"
exec "${GLORENZ_SIM:-glorenz-sim}" run "${CONFIG:?Name the config: qsub -v CONFIG=study.yaml}"
