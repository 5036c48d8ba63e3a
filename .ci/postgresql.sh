# Source this from bash to get a throw-away PostgreSQL cluster on a free loopback port.
# It exports BLADELIFE_POSTGRESQL_URL, and sets the shell's EXIT trap to stop and delete the cluster.

postgresql_as_owner() {
    # The server refuses to run as root.
    if [ "$(id -u)" = 0 ]; then (cd / && runuser -u postgres -- "$@"); else "$@"; fi
}

postgresql_stop() {
    postgresql_as_owner "$postgresql_bin/pg_ctl" stop --silent --mode immediate -D "$postgresql_home/data" || true
    rm -rf "$postgresql_home"
}

postgresql_bin=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort --version-sort | tail -n 1)
postgresql_home=$(mktemp -d /tmp/bladelife-postgresql.XXXXXX)
postgresql_port=$(python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
postgresql_password=$(python3 -c 'import secrets; print(secrets.token_hex(12))')
trap postgresql_stop EXIT

echo "$postgresql_password" > "$postgresql_home/password"
if [ "$(id -u)" = 0 ]; then chown -R postgres "$postgresql_home"; fi
postgresql_as_owner "$postgresql_bin/initdb" -D "$postgresql_home/data" --no-sync --no-locale --encoding UTF8 \
    --username bladelife --auth scram-sha-256 --pwfile "$postgresql_home/password" > /dev/null
postgresql_as_owner "$postgresql_bin/pg_ctl" start --silent --wait -D "$postgresql_home/data" \
    --log "$postgresql_home/log" \
    --options "-h 127.0.0.1 -p $postgresql_port -k $postgresql_home -c fsync=off"

export BLADELIFE_POSTGRESQL_URL="postgresql://bladelife:$postgresql_password@127.0.0.1:$postgresql_port/postgres"
