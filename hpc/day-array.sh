#!/bin/bash
# A day as a job array, without MPI, and a job that gathers it. To copy; run it on a login node.
#
#   hpc/day-array.sh 6 CASE --date 2024-04-15 --out RUN [other options of day]
#
# Run it again to finish parts that failed or ran out of time: finished work is kept.
set -euo pipefail
parts=$1
shift
command=$(printf '%q ' vpp-reserve day "$@")

array=$(sbatch --parsable --array="1-$parts" --cpus-per-task=4 --mem-per-cpu=1G --time=1:00:00 \
    --requeue --open-mode=append <<END
#!/bin/bash
$command --part "\$SLURM_ARRAY_TASK_ID/$parts"
END
)
# Under --clusters, sbatch answers "id;cluster", and the id holds only there.
IFS=';' read -r id cluster <<<"$array"
sbatch --parsable ${cluster:+"--clusters=$cluster"} --dependency="afterany:$id" \
    --kill-on-invalid-dep=yes --mem=2G --time=10 <<END
#!/bin/bash
$command --gather
END
