#!/usr/bin/env bash
# redis-cli, and the same item in SQL.
set -euo pipefail

cli() {
	redis-cli --no-auth-warning -u "$REDIS_URL" "$@"
}

[[ $(cli SET greeting hello EX 600) == OK ]]
[[ $(psql -Atc "SELECT encode(value, 'escape') FROM cache WHERE key = 'greeting'") == hello ]]
[[ $(cli -3 INCRBY visits 5) == 5 ]]
[[ $(cli --scan --pattern 'gr*') == greeting ]]
[[ $(printf 'MULTI\nINCR visits\nEXEC\n' | cli | tail -n 1) == 6 ]]
[[ $(seq 1000 | sed 's/.*/SET bulk:& x/' | cli --pipe) == *'errors: 0, replies: 1000' ]]
[[ $(cli DBSIZE) == 1002 ]]
