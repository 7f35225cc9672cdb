# shellcheck shell=bash
#
# A sandbox is a temporary folder with a private copy of PostgreSQL, partmap installed in it, and
# throwaway servers that listen on Unix sockets.  It is removed when the script exits.
#
#   source scripts/lib/sandbox.sh
#   sandbox_create
#   server_start main 'shared_buffers = 256MB'
#   psql -c 'CREATE EXTENSION partmap'
#
# From the environment:
#   PG_CONFIG        the PostgreSQL to copy
#   EXTRA_CFLAGS     more flags for the compiler and the linker
#   SERVER_WRAPPER   a command to run each server under, such as valgrind with its options

CHECKOUT=$(cd "${BASH_SOURCE[0]%/*}/../.." && pwd)
export PG_CONFIG=${PG_CONFIG:-pg_config}

# The make that started the script has nothing to say to those that it starts.
unset MAKEFLAGS MAKELEVEL MFLAGS

die() {
	echo "${0##*/}: $*" >&2
	exit 1
}

need_packages() {
	"$CHECKOUT/scripts/install-packages" "$@"
}

# Prints the version that CREATE EXTENSION installs.
extension_version() {
	sed -n "s/^default_version = '\(.*\)'/\1/p" "$CHECKOUT/partmap.control"
}

# Prints a port of loopback on which nothing listens just now.
free_port() {
	perl -MIO::Socket::INET -e 'print IO::Socket::INET->new(LocalAddr => "127.0.0.1", Listen => 1)->sockport'
}

random_password() {
	od -An -N16 -tx1 /dev/urandom | tr -d ' '
}

LUA_PACKAGES=(pkg-config liblua5.1-0-dev lua-cjson-dev lua-bitop-dev libseccomp-dev)

need_build_packages() {
	need_packages gcc make libc6-dev libssl-dev libxxhash-dev postgresql-@PG@ postgresql-server-dev-@PG@ \
		"${LUA_PACKAGES[@]}" "$@"
}

# Runs a command as the user who owns the servers, since PostgreSQL refuses to run as root.
as_server_user() {
	if ((EUID == 0)); then
		(
			[[ $PWD == "$SANDBOX"* ]] || cd "$SANDBOX" || exit
			HOME=$SANDBOX exec setpriv --reuid=nobody --regid="$(id -g nobody)" --clear-groups "$@"
		)
	else
		"$@"
	fi
}

give_to_server_user() {
	((EUID != 0)) || chown -R nobody: "$@"
}

# Registers a command, with its arguments, to run before the sandbox is removed.
on_exit() {
	exit_commands=("$(printf '%q ' "$@")" "${exit_commands[@]}")
}

# Sets SANDBOX, SANDBOX_OUT (a folder that servers can write), BUILD_DIR, and PATH.
# Arguments are Debian packages to install besides those that the build needs.
sandbox_create() {
	need_build_packages "$@"
	"$PG_CONFIG" --pgxs >/dev/null || die "cannot run $PG_CONFIG: install PostgreSQL, or set PG_CONFIG"
	PG_CONFIG=$(command -v "$PG_CONFIG")
	[[ $PG_CONFIG == /* ]] || PG_CONFIG=$PWD/$PG_CONFIG

	# Root's own TMPDIR may be closed to the servers' user.
	((EUID != 0)) || export TMPDIR=/tmp
	SANDBOX=$(mktemp -d "${TMPDIR:-/tmp}/partmap.XXXXXX")
	exit_commands=()
	trap sandbox_remove EXIT
	trap 'exit 130' INT
	trap 'exit 143' TERM HUP
	export SANDBOX SANDBOX_OUT=$SANDBOX/out
	mkdir "$SANDBOX_OUT"

	# A developer's connection settings must not lead any client to a real server.
	unset "${!PGHOST@}" "${!PGSERVICE@}" PGPORT PGUSER PGDATABASE PGDATA PGOPTIONS PGSSLMODE
	export PGHOST=$SANDBOX PSQLRC=/dev/null

	copy_postgres
	sandbox_install .
	give_to_server_user "$SANDBOX"
	check_relocated
}

# Some builds have their folders fixed.  A copy of one would load whatever partmap the original has.
check_relocated() {
	[[ $(as_server_user initdb --show -D "$SANDBOX/none" 2>&1) == *share_path=*"${SANDBOX##*/}/pg/"*PGPATH=* ]] ||
		die "a copy of this PostgreSQL does not run on its own files: use \"make install installcheck\" with it"
}

# PostgreSQL finds its files relative to its programs, so the copy keeps the original's layout.
copy_postgres() {
	local bindir libdir folder

	bindir=$("$PG_CONFIG" --bindir)
	libdir=$("$PG_CONFIG" --libdir)
	for folder in "$bindir" "$("$PG_CONFIG" --pkglibdir)" "$("$PG_CONFIG" --sharedir)"; do
		mkdir -p "$SANDBOX/pg$folder"
		tar -C "$folder" -ch --exclude=bitcode --exclude=man --exclude='partmap*' . |
			tar -C "$SANDBOX/pg$folder" -x
	done
	if [[ $libdir == "${bindir%/*}/lib" && $bindir != /usr/bin ]]; then
		mkdir -p "$SANDBOX/pg$libdir"
		find "$libdir" -maxdepth 1 -name 'lib*.so*' -exec cp -Pt "$SANDBOX/pg$libdir" {} +
	fi

	SANDBOX_BIN=$SANDBOX/pg$bindir
	PATH=$SANDBOX_BIN:$PATH
	[[ -n ${SERVER_WRAPPER-} ]] || return 0

	# pg_ctl passes -D first; initdb's many short runs do not, and are spared the wrapper.
	mv "$SANDBOX_BIN/postgres" "$SANDBOX_BIN/postgres.real"
	cat >"$SANDBOX_BIN/postgres" <<-SCRIPT
		#!/bin/sh
		[ "\$1" != -D ] || exec $SERVER_WRAPPER "\$0.real" "\$@"
		exec "\$0.real" "\$@"
	SCRIPT
	chmod 755 "$SANDBOX_BIN/postgres"
}

# Builds the PGXS project in a folder of the checkout, and installs it in the sandbox.
sandbox_install() {
	make_out_of_tree "$1" DESTDIR="$SANDBOX/pg" install
	give_to_server_user "$SANDBOX/pg"
}

# sandbox_install_release VERSION COMMIT: builds a release from the git history, and installs it under
# $SANDBOX/releases/VERSION.  Without that history it does nothing.
sandbox_install_release() {
	local sources

	git -C "$CHECKOUT" cat-file -e "$2:partmap.control" 2>/dev/null || return 0
	sources=$CHECKOUT/build/release-$1-$(cksum <<<"$PG_CONFIG $("$PG_CONFIG" --version)" | cut -d ' ' -f 1)
	mkdir -p "$sources"
	(
		exec 9<"$sources"
		flock 9
		[[ -e $sources/partmap.so ]] || git -C "$CHECKOUT" archive "$2" | tar -C "$sources" -x
		make -s -j"$(nproc)" -C "$sources" PG_CONFIG="$PG_CONFIG" EXTRA_CFLAGS='-O0 -g0 -fno-lto' \
			DESTDIR="$SANDBOX/releases/$1" install
	)
	give_to_server_user "$SANDBOX/releases"
}

# make_out_of_tree FOLDER ARGUMENT...: runs make among links to the sources, in BUILD_DIR, which is
# kept for the next run and is a different one for each server and set of flags.
make_out_of_tree() {
	local flavour

	flavour=$(cksum <<<"$PG_CONFIG $("$PG_CONFIG" --version) ${EXTRA_CFLAGS-} $(<"$CHECKOUT/Makefile")")
	BUILD_DIR=$CHECKOUT/build/objects-${flavour%% *}
	mkdir -p "$BUILD_DIR"
	(
		exec 9<"$BUILD_DIR"
		flock 9
		cd "$CHECKOUT" || exit
		find "$BUILD_DIR" -xtype l -delete
		list_sources | while read -r file; do
			[[ ! -L $BUILD_DIR/$file ]] || continue
			mkdir -p "$(dirname "$BUILD_DIR/$file")"
			ln -sfr "$file" "$BUILD_DIR/$file"
		done
		make -s -j"$(nproc)" -C "$BUILD_DIR/$1" with_llvm=no PG_CONFIG="$PG_CONFIG" "${@:2}"
	)
}

# The checkout's files without what was built from them.  It need not be a git repository.
list_sources() {
	(cd "$CHECKOUT" && find . \( -path ./.git -o -path ./build -o -path ./results -o -path ./log \
		-o -path ./tmp_check -o -name node_modules \) -prune -o -type f ! -name '*.o' ! -name '*.so' ! -name partmap-lua -print)
}

copy_sources() {
	mkdir "$1"
	list_sources | tar -C "$CHECKOUT" -c -T - | tar -C "$1" -x
	chmod -R u+w "$1"
}

# Copies the sources to $SANDBOX/checkout, as the servers' user may be shut out of the original.
sandbox_copy_checkout() {
	copy_sources "$SANDBOX/checkout"
	give_to_server_user "$SANDBOX/checkout"
}

# Runs "make installcheck" in that copy, for the tests that the arguments give to REGRESS, ISOLATION
# or PROVE_TESTS.
sandbox_installcheck() {
	as_server_user make -s -C "$SANDBOX/checkout" installcheck bindir="$SANDBOX_BIN" \
		REGRESS= ISOLATION= PROVE_TESTS= "$@"
}

# server_start NAME [SETTING...]: starts a new server, with lines for its postgresql.conf, and points
# libpq's variables at it.  Its log is $SANDBOX_OUT/NAME.log.
server_start() {
	local name=$1 home=$SANDBOX/$1
	shift

	as_server_user mkdir -m 700 "$home"
	as_server_user initdb --no-sync --no-locale -E UTF8 -A trust -U postgres "$home/data" >/dev/null
	printf '%s\n' "listen_addresses = ''" "unix_socket_directories = '$home'" 'port = 5432' "$@" \
		>>"$home/data/postgresql.conf"
	if ! as_server_user pg_ctl -s -w -t 300 -D "$home/data" -l "$SANDBOX_OUT/$name.log" start; then
		cat "$SANDBOX_OUT/$name.log" >&2
		die "server \"$name\" did not start"
	fi
	export PGHOST=$home PGUSER=postgres PGDATABASE=postgres
	PGPORT=$(sed -n 4p "$home/data/postmaster.pid")
	export PGPORT
}

server_stop() {
	as_server_user pg_ctl -s -w -t 300 -D "$SANDBOX/$1/data" -m fast stop
}

sandbox_remove() {
	local status=$? command pid_file

	set +e
	for command in "${exit_commands[@]}"; do
		eval "$command"
	done
	# Even an immediate shutdown gives the server's shared memory back.
	while read -r pid_file; do
		as_server_user pg_ctl -s -w -D "${pid_file%/*}" -m immediate stop 2>/dev/null
	done < <(find "$SANDBOX" -name postmaster.pid)
	rm -rf "$SANDBOX"
	exit "$status"
}
