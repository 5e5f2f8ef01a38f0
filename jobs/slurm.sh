#!/bin/bash
# Run a study as a SLURM job, and log off:
#
#   sbatch slurm.sh study.yaml [options of glorenz-sim run]
#
# Submit it with glorenz's environment active, or set GLORENZ_SIM to the program's path.
# Shortly before its time is up, the job saves its work and requeues itself, unless it has made
# no progress.
#SBATCH --job-name=glorenz
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@90
set -u
: "${1:?Name the config: sbatch slurm.sh study.yaml}"

arguments=()
for argument in "$@"; do
    # After a requeue, --overwrite would discard this job's own work.
    if [[ $argument != --overwrite || ${SLURM_RESTART_COUNT:-0} == 0 ]]; then
        arguments+=("$argument")
    fi
done

# The run writes to this file if it adds anything to its store.
GLORENZ_PROGRESS_FILE=$(mktemp)
export GLORENZ_PROGRESS_FILE
trap 'rm -f "$GLORENZ_PROGRESS_FILE"' EXIT

"${GLORENZ_SIM:-glorenz-sim}" run "${arguments[@]}" &
run=$!
stop() {
    kill -TERM "$run"
    wait "$run"
}
requeue() {
    if [[ ! -s $GLORENZ_PROGRESS_FILE ]]; then
        echo "This run made no progress, so the job is not requeued. See above for what it" \
            "waited for. If one call of a test needs longer, raise --time." >&2
        return 1
    fi
    scontrol requeue "$SLURM_JOB_ID"
}
trap 'stop; exit' TERM
trap 'stop || requeue; exit $?' USR1
wait "$run"
