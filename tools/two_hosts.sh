#!/usr/bin/env bash
# Run a command on the first of two test hosts, so that Open MPI's mpirun spreads its ranks over both.
# The hosts are network namespaces, joined to each other and to nothing else. They share the files.
# Needs root, and Debian's iproute2.
#
#   tools/two_hosts.sh COMMAND...
set -euo pipefail

state=$(mktemp -d)
hosts=()
stop() {
    for host in ${hosts[@]+"${hosts[@]}"}; do ip netns delete "$host"; done
    rm -rf "$state"
}
trap stop EXIT

for n in 1 2; do
    ip netns add "hpcalt-$$-$n"
    hosts+=("hpcalt-$$-$n")
done
ip -n "${hosts[0]}" link add cable type veth peer name cable netns "${hosts[1]}"
for n in 1 2; do
    ip -n "${hosts[n - 1]}" address add "10.0.0.$n/24" dev cable
    ip -n "${hosts[n - 1]}" link set cable up
    ip -n "${hosts[n - 1]}" link set lo up
    echo "10.0.0.$n slots=2" >>"$state/hostfile"
done

# Stands in for ssh, and like ssh it passes on next to none of the environment.
cat >"$state/log_in" <<SCRIPT
#!/bin/sh
n=\${1##*.}
shift
exec ip netns exec "hpcalt-$$-\$n" unshare --uts \\
    env -i PATH="\$PATH" HOME="\$HOME" PYTHONPATH="\${PYTHONPATH:-}" sh -c "hostname host\$n; \$*"
SCRIPT
chmod +x "$state/log_in"

export OMPI_MCA_plm_rsh_agent=$state/log_in PRTE_MCA_plm_ssh_agent=$state/log_in
export OMPI_MCA_orte_default_hostfile=$state/hostfile PRTE_MCA_prte_default_hostfile=$state/hostfile
export OMPI_MCA_pml=ob1 OMPI_MCA_btl_tcp_if_include=cable HPCALT_TEST_CABLE=cable
ip netns exec "${hosts[0]}" unshare --uts sh -c 'hostname host1 && exec "$@"' - "$@"
