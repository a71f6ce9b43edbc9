#!/usr/bin/env bash
# Runs a command beside a one-node Slurm. Start it in its own network and UTS namespaces.
set -euo pipefail

state=$(mktemp -d /tmp/crwalk-slurm.XXXXXX)
daemons=()
stop() {
    scancel --user root 2> /dev/null || true
    kill "${daemons[@]}" 2> /dev/null || true
    wait
    rm -rf "$state"
}
trap stop EXIT

hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo # with 127.0.0.1 alone, Slurm's address look-up fails

chmod 755 "$state"
mkdir "$state"/{munge,state,spool,bin}
mknod "$state/gpu0" c 1 3
mknod "$state/gpu1" c 1 5
echo "Name=gpu File=$state/gpu[0-1]" > "$state/gres.conf"
export SLURM_CONF=$state/slurm.conf
sed "s|STATE|$state|" "$(dirname "$0")/slurm.conf" > "$SLURM_CONF"

# Jobs do not inherit SLURM_CONF.
printf '#!/bin/sh\nSLURM_CONF=%s exec %s "$@"\n' "$SLURM_CONF" "$(command -v srun)" > "$state/bin/srun"
chmod +x "$state/bin/srun"
export PATH=$state/bin:$PATH

mungekey --create --keyfile "$state/munge/key"
munged --foreground --force --key-file "$state/munge/key" --socket "$state/munge/sock" \
    --pid-file "$state/munge/pid" --seed-file "$state/munge/seed" 2> "$state/munge.log" &
daemons+=($!)
for _ in $(seq 50); do [ -S "$state/munge/sock" ] || sleep 0.1; done
for daemon in slurmctld "slurmd -N n1"; do
    $daemon -D > "$state/${daemon%% *}.log" 2>&1 &
    daemons+=($!)
done

for _ in $(seq 60); do
    if [ "$(sinfo --noheader --partition cpu --format %t 2> /dev/null)" = idle ]; then
        "$@"
        exit
    fi
    sleep 1
done
tail "$state"/*.log
exit 1
