#!/bin/bash
# A real SLURM of one node, on loopback, to try jobs and to run the tests against. Needs root, and
#   apt-get install --no-install-recommends slurmctld slurmd slurm-client munge
# and libpmix-dev too, for srun --mpi=pmix.
#
#   eval "$(hpc/one-node-slurm.sh start)"    # sets SLURM_CONF
#   hpc/one-node-slurm.sh stop
#
# It has its own key, socket and state under DIR, and leaves the system's SLURM and munge alone.
set -euo pipefail
PATH=$PATH:/usr/sbin

action=${1:-}
dir=$(realpath -m "${2:-/var/tmp/vpp-reserve-slurm}")
port=${SLURM_TEST_PORT:-26817}
cpus=${SLURM_TEST_CPUS:-8}  # may exceed the real cores, so that small jobs need not queue
export SLURM_CONF=$dir/slurm.conf

write_configuration() {
    cat > "$SLURM_CONF" <<END
ClusterName=one-node
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=$port
SlurmdPort=$((port + 1))
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
# A requeued job waits until its old credential has expired.
AuthInfo=socket=$dir/munge.socket,cred_expire=5
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
SlurmctldLogFile=$dir/slurmctld.log
SlurmdLogFile=$dir/slurmd.log
# New ids at each start: MPICH names its shared memory after them, and a killed job leaves it.
FirstJobId=$(($(date +%s) % 60000000 + 1))
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=2,bf_interval=2
SlurmdParameters=config_overrides
ReturnToService=2
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
NodeName=node NodeAddr=127.0.0.1 NodeHostname=$(hostname -s) CPUs=$cpus RealMemory=8000
PartitionName=main Nodes=node Default=YES PriorityTier=1
PartitionName=urgent Nodes=node PriorityTier=2
END
}

start() {
    if [ -f "$SLURM_CONF" ]; then stop; fi
    mkdir -m 755 "$dir"
    mkdir "$dir/state" "$dir/spool"
    write_configuration
    mungekey --create --keyfile="$dir/munge.key"
    munged --force --socket="$dir/munge.socket" --key-file="$dir/munge.key" \
        --pid-file="$dir/munged.pid" --log-file="$dir/munged.log" --seed-file="$dir/munged.seed"
    slurmctld -c
    slurmd -N node
    for _ in $(seq 60); do
        if [ "$(sinfo --noheader --partition=main --format=%t 2>/dev/null)" = idle ]; then return; fi
        sleep 0.5
    done
    echo "SLURM did not come up; see the logs in $dir" >&2
    return 1
}

stop() {
    grep -qs '^ClusterName=one-node$' "$SLURM_CONF" || { echo "$dir holds no such SLURM" >&2; return 1; }
    if timeout 3 scontrol ping >/dev/null 2>&1; then scancel --user=root --signal=KILL --full || true; fi
    for daemon in slurmd slurmctld munged; do
        pid=$(cat "$dir/$daemon.pid" 2>/dev/null) || continue
        # After a reboot, the number may belong to another program.
        for _ in $(seq 50); do
            [ "$(cat "/proc/$pid/comm" 2>/dev/null)" = $daemon ] || break
            kill "$pid" 2>/dev/null || break
            sleep 0.2
        done
    done
    rm -rf "$dir"
}

case $action in
    start)
        start >&2
        printf 'export SLURM_CONF=%q UCX_TLS=self,sm\n' "$SLURM_CONF"
        ;;
    stop) stop ;;
    *)
        echo "usage: $0 start|stop [DIR]" >&2
        exit 2
        ;;
esac
