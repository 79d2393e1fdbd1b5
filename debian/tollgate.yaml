# One file for all roles. /usr/share/doc/tollgate/configuration.md lists every key,
# and /usr/share/tollgate/examples/lab/tollgate.yaml is a whole configuration to start from.
state_dir: /var/lib/tollgate

console: {port: 8080}
metrics: {inline: 9461, control: 9462, ocs: 9463, rate: 9464}

# inline: {access: eth1, network: eth2}
