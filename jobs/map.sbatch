#!/usr/bin/env bash
# Make daily maps on 128 ranks. Shortly before its time limit the job stops cleanly and
# puts itself back in the queue; finished maps are kept.
#
#   sbatch jobs/map.sbatch SOURCE... -o DIR [options of hpcalt map]
#
#SBATCH --job-name=hpcalt-map
#SBATCH --ntasks=128
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2000M
#SBATCH --time=02:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=hpcalt-map-%j.log

# ---- Your site. The modules, venv and launcher are those of reprocess.sbatch. ----
JOBS=${HPCALT_JOBS:-$SLURM_SUBMIT_DIR/jobs}   # Slurm runs a copy of this file, from elsewhere
# ----

if [[ ! -f $JOBS/reprocess.sbatch ]]; then
    echo "$JOBS/reprocess.sbatch is not there; set HPCALT_JOBS to hpcalt's jobs folder" >&2
    exit 2
fi
# exec keeps the process that Slurm signals.
HPCALT_COMMAND=map exec bash "$JOBS/reprocess.sbatch" "$@"
