#!/bin/bash
# Run a study as an LSF job, and log off:
#
#   CONFIG=study.yaml bsub < lsf.sh
#
# Submit it with glorenz's environment active, or set GLORENZ_SIM to the program's path.
# A job that is rerun, or submitted again, resumes the study.
#BSUB -J glorenz
#BSUB -n 8
#BSUB -R "span[hosts=1]"
#BSUB -W 04:00
#BSUB -r
#BSUB -o glorenz-%J.out
set -eu
exec "${GLORENZ_SIM:-glorenz-sim}" run "${CONFIG:?Name the config: CONFIG=study.yaml bsub}"
