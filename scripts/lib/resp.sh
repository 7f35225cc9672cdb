# shellcheck shell=bash
#
# Turns the Redis protocol on in a sandbox's server.  Source sandbox.sh first.

# resp_start ROLE: listens on a free port of loopback, and sets REDIS_URL.  Every local user can reach
# the port, so the role gets a random password.  partmap.resp_maps must be set.
resp_start() {
	local port password

	port=$(free_port)
	password=$(random_password)
	psql --quiet --set=ON_ERROR_STOP=1 --output=/dev/null <<-SQL
		LOAD 'partmap';
		ALTER ROLE $1 PASSWORD '$password';
		ALTER SYSTEM SET partmap.resp_roles = '$1';
		ALTER SYSTEM SET partmap.resp_listen_addresses = '127.0.0.1';
		ALTER SYSTEM SET partmap.resp_port = $port;
		SELECT pg_reload_conf();
		SET client_min_messages = error; -- A throwaway server is never restarted, so it need not preload.
		SELECT pm_resp_start();
	SQL
	export REDIS_URL=redis://$1:$password@127.0.0.1:$port/0
}
