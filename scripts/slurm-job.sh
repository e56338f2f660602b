#!/usr/bin/env bash
# A Slurm job that stops with a checkpoint before its time limit, and queues itself again until it is done:
#
#   sbatch --ntasks=16 --time=04:00:00 scripts/slurm-job.sh run lake.yaml -o out/lake
#
# It sets no --ntasks of its own, since that would win over --nodes with --ntasks-per-node.
# The arguments are those of `ecofem`. The script adds --resume, which in an empty folder simply starts.
#   ECOFEM_LAUNCHER      what stands before `ecofem` (default: mpirun -n $SLURM_NTASKS)
#   ECOFEM_MAX_RESTARTS  how often the job may come back (default: 100)
#
#SBATCH --job-name=ecofem
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# The job has the environment of the shell that submitted it. To fix one, load modules and activate it here.

set -u
STOPPED=75

leave() {
    echo "$2" >&2
    exit "$1"
}

if [ $# -eq 0 ] || [ -z "${SLURM_JOB_ID:-}" ]; then
    leave 2 "usage: sbatch [OPTIONS] slurm-job.sh run CASE [-o DIR] [--set KEY=VALUE]"
fi
restarts=${SLURM_RESTART_COUNT:-0}
most=${ECOFEM_MAX_RESTARTS:-100}
[[ $most =~ ^[0-9]+$ ]] || leave 2 "error: ECOFEM_MAX_RESTARTS is '$most', not a whole number"
read -ra launcher <<<"${ECOFEM_LAUNCHER:-mpirun -n ${SLURM_NTASKS:-${SLURM_JOB_NUM_NODES:-1}}}"

# USR1 warns of the time limit. TERM means that Slurm is ending the job, and then Slurm decides whether it
# comes back: a cancelled job must not. Either way the ranks get USR1, on which no launcher kills them.
child='' signalled='' ended=''
pass_on() {
    signalled=yes
    [ -z "$child" ] || kill -USR1 "$child" 2>/dev/null
}
trap pass_on USR1
trap 'ended=yes; pass_on' TERM

echo "Job $SLURM_JOB_ID, start $((restarts + 1)): ${launcher[*]} ecofem $* --resume"
# In the background, since the shell runs no trap while a command is in the foreground.
"${launcher[@]}" ecofem "$@" --resume &
child=$!
while :; do
    signalled=''
    wait "$child"
    status=$?
    [ -n "$signalled" ] || break # else a signal cut the wait short
done

if [ "$status" -ne $STOPPED ] || [ -n "$ended" ]; then
    exit "$status"
fi
if [ "$restarts" -ge "$most" ]; then
    leave $STOPPED "Not requeued: ECOFEM_MAX_RESTARTS is $most. Submit the job again to go on."
fi
echo "Requeueing job $SLURM_JOB_ID"
scontrol requeue "$SLURM_JOB_ID" || leave $STOPPED "Slurm refused to requeue the job. Submit it again to go on."
