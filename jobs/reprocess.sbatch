#!/usr/bin/env bash
# Reprocess one mission on 128 ranks. Shortly before its time limit the job stops cleanly and puts
# itself back in the queue, as often as it takes.
#
#   sbatch jobs/reprocess.sbatch [CONFIG] [options of hpcalt reprocess]
#
#SBATCH --job-name=hpcalt
#SBATCH --ntasks=128
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2000M
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=hpcalt-%j.log

# ---- Your site. Add --account and --partition above, or give them to sbatch. ----
MODULES=${HPCALT_MODULES:-}              # such as "openmpi hdf5-parallel"
VENV=${HPCALT_VENV:-$SLURM_SUBMIT_DIR/.venv}
LAUNCHER=${HPCALT_LAUNCHER:-mpirun}      # or "srun --mpi=pmix"
STOP_FOLDER=${HPCALT_STOP_FOLDER:-$SLURM_SUBMIT_DIR}   # any folder that the job can write in
MOST_RESTARTS=${HPCALT_MOST_RESTARTS:-20}
# ----

set -o pipefail
read -ra modules <<<"$MODULES"
read -ra launcher <<<"$LAUNCHER"
if ((${#modules[@]})); then module load "${modules[@]}" || exit; fi
# The site's launcher comes before any that pip has put into the venv.
launcher[0]=$(PATH="$PATH:$VENV/bin" command -v "${launcher[0]}") ||
    { echo "there is no $LAUNCHER; set HPCALT_MODULES or HPCALT_LAUNCHER" >&2; exit 2; }
export PATH="$VENV/bin:$PATH"
export SLURM_KILL_BAD_EXIT=${SLURM_KILL_BAD_EXIT:-1}   # under srun, a rank that dies ends the rest

# A restart goes on from the work done, which --force would discard each time.
arguments=()
for argument in "$@"; do
    [[ $argument == --force && ${SLURM_RESTART_COUNT:-0} != 0 ]] || arguments+=("$argument")
done
set -- ${arguments[@]+"${arguments[@]}"}

# The ranks watch for this file. A signal would kill some launchers, and leave their ranks running.
export HPCALT_STOP_FILE=$STOP_FOLDER/hpcalt-$SLURM_JOB_ID.stop
rm -f "$HPCALT_STOP_FILE"
signal=
trap 'signal=USR1; touch "$HPCALT_STOP_FILE"' USR1
trap 'signal=TERM; touch "$HPCALT_STOP_FILE"' TERM
"${launcher[@]}" -n "$SLURM_NTASKS" hpcalt "${HPCALT_COMMAND:-reprocess}" "$@" &
job=$!
# A trapped signal ends a `wait` early, so wait until the launcher has really gone.
while kill -0 "$job" 2>/dev/null; do wait "$job"; done
wait "$job"
status=$?
rm -f "$HPCALT_STOP_FILE"

# TERM comes from scancel, or from pre-emption, after which Slurm requeues the job itself.
if [[ $signal != TERM ]] && { ((status == 75)) || { [[ $signal ]] && ((status)); }; }; then
    if ((${SLURM_RESTART_COUNT:-0} < MOST_RESTARTS)); then
        echo "stopped with status $status; requeueing job $SLURM_JOB_ID"
        scontrol requeue "$SLURM_JOB_ID" || exit
    else
        echo "giving up after $MOST_RESTARTS restarts; raise --time"
    fi
fi
exit "$status"
