#!/bin/bash
# Run a study in parts, one for each task of a SLURM array, and log off:
#
#   sbatch --array=1-20 slurm-array.sh study.yaml [options of glorenz-sim run]
#
# Each task runs on its own node's cores, into a store of its own. When all have ended, join them:
#
#   glorenz-sim merge results/study.zarr results/study.part-*-of-20.zarr
#
# Submitting it again resumes. To resume only some parts, say how many there are in all:
#
#   GLORENZ_PARTS=20 sbatch --array=3,17 slurm-array.sh study.yaml
#
# Submit it with glorenz's environment active, or set GLORENZ_SIM to the program's path.
# Shortly before its time is up, a task saves its work and requeues itself.
#SBATCH --job-name=glorenz
#SBATCH --array=1-4
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@90
set -u
: "${1:?Name the config: sbatch slurm-array.sh study.yaml}"
: "${SLURM_ARRAY_TASK_ID:?Submit this script with sbatch, as an array}"

refuse() {
    echo "$*" >&2
    exit 2
}

first=$SLURM_ARRAY_TASK_MIN
tasks=$SLURM_ARRAY_TASK_COUNT
if [[ -n ${GLORENZ_PARTS:-} ]]; then
    parts=$GLORENZ_PARTS
elif ((first <= 1 && SLURM_ARRAY_TASK_MAX - first + 1 == tasks)); then
    parts=$tasks
else
    refuse "This array is not 1-N, so the number of parts is unknown. Set GLORENZ_PARTS to it."
fi
# A task runs the part of its own number, whichever tasks are submitted with it. In an array that
# counts from 0, that leaves the last part for task 0.
if ((SLURM_ARRAY_TASK_ID == 0)); then
    part=$parts/$parts
else
    part=$SLURM_ARRAY_TASK_ID/$parts
fi

arguments=()
for argument in "$@"; do
    case $argument in
    --output | --output=*)
        refuse "With --output, all parts would write to one store. Set output: in the config." ;;
    --overwrite) # after a requeue, it would discard this task's own work
        ((${SLURM_RESTART_COUNT:-0} > 0)) || arguments+=("$argument") ;;
    *)
        arguments+=("$argument") ;;
    esac
done

# The run writes to this file if it adds anything to its store.
GLORENZ_PROGRESS_FILE=$(mktemp)
export GLORENZ_PROGRESS_FILE
trap 'rm -f "$GLORENZ_PROGRESS_FILE"' EXIT

"${GLORENZ_SIM:-glorenz-sim}" run "${arguments[@]}" --local --part "$part" &
run=$!
stop() {
    kill -TERM "$run"
    wait "$run"
}
requeue() {
    if [[ ! -s $GLORENZ_PROGRESS_FILE ]]; then
        echo "Part $part made no progress, so it is not requeued. See above for what it" \
            "waited for. If one call of a test needs longer, raise --time." >&2
        return 1
    fi
    # One task's SLURM_JOB_ID is that of the whole array, which must not be requeued.
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
}
trap 'stop; exit' TERM
trap 'stop || requeue; exit $?' USR1
wait "$run"
