# Runs files of Redis's own tests against $REDIS_URL, from the folder that holds their "tests".
#
#   tclsh suites.tcl LOG SUITE...
#
# The tests and their helpers are unchanged.  This takes the place of their runner, which cannot log
# in, and ends a file at the first command that is missing.

# Why tests fail that send no missing command themselves: a pattern of the name and the message, and the cause.
set known_causes {
	{*Unknown Redis command called from script*} {a missing command: in a script}
	{*BYLEX is not supported*} {a missing command: ZRANGE BYLEX}
	{*nonexistent global variable 'cmsgpack'*} {scripts have no cmsgpack}
	{ZRANGESTORE RESP3*} {a missing command: ZRANGESTORE}
	{PEXPIRETIME returns absolute*} {deadlines are kept to 10 ms}
	{*stale keys should not fail EXEC*} {deadlines are kept to 10 ms}
	{Redis should lazy expire keys*} {DBSIZE removes expired items}
}

lassign $argv log_path
set suites [lrange $argv 1 end]
regexp {^redis://(.*):(.*)@(.*):(\d+)/} $env(REDIS_URL) -> user password server_host server_port

# The runner's procedures, without its main program.
set file [open tests/test_helper.tcl]
set helper [read $file]
close $file
eval [string range $helper 0 [string first "# parse arguments" $helper]-1]
set host $server_host
set port $server_port
set external 1
set durable 1
set ignoreencoding 1
set ignoredigest 1
set test_server_fd {}

# Every connection logs in.
rename redis connect
proc redis {host port {defer 0} args} {
	set client [connect $host $port $defer {*}$args]
	$client auth $::user $::password
	if {$defer} { $client read }
	return $client
}
set commands [[redis $host $port] command list]
set subcommands {config get client {id getname setname setinfo info list} script {load exists flush help}}

# The name of the command, if the port lacks it.
proc lacking {name arguments} {
	set name [string tolower $name]
	set first [string tolower [lindex $arguments 0]]

	# This one is meant to be unknown.
	if {$name ni $::commands && $name ne {non-existing-command}} { return $name }
	if {[dict exists $::subcommands $name] && $first ni [dict get $::subcommands $name]} { return "$name $first" }
	return {}
}

# Whether a command only tunes Redis's encodings or its background work, so that a test can do without.
proc is_tuning {name arguments} {
	regexp -nocase {^(config [gs]et \S+-max-\S*(list|intset)|config set list-compress|debug (log|set-active-expire))} \
		"$name [lrange $arguments 0 1]"
}

# A missing command fails its test at once, as nobody would answer one that blocks.  Between tests it does nothing.
rename ::redis::__dispatch__ ::redis::dispatch
proc ::redis::__dispatch__ {id name args} {
	if {[info commands ::redis::__method__$name] eq {} && [set missing [lacking $name $args]] ne {}} {
		if {$::cur_test eq {} || [is_tuning $name $args]} { return OK }
		lappend ::missing $missing
		error "ERR unknown command '$missing'"
	}
	if {$name eq {config} && [is_tuning $name $args]} { return [list [lindex $args 1] 128] }
	tailcall ::redis::dispatch $id $name {*}$args
}

proc attach_to_replication_stream {} {
	r sync
}

proc cause_of_failure {details} {
	if {[llength $::missing] > 0} { return "a missing command: [string toupper [lindex $::missing 0]]" }
	foreach {pattern cause} $::known_causes {
		if {[string match $pattern $details]} { return $cause }
	}
	return UNEXPLAINED
}

# The tests report through this.
proc send_data_packet {fd status data {elapsed 0}} {
	set name [regsub { in tests/.*} $::cur_test {}]

	switch $status {
		testing { set ::missing {}; return }
		ok { set outcome passed }
		ignore { set outcome {skipped by the suite}; set name $data }
		err { set outcome [cause_of_failure $data]; set ::has_failed 1 }
		default { return }
	}

	# A test that expects an error is no success with that of a missing command.
	if {$status eq {ok} && [llength $::missing] > 0} { set outcome [cause_of_failure {}] }
	puts $::log "$::suite: $outcome: $name"
	if {$status eq {err} && [llength $::missing] == 0} { puts $::log "\t[string map {\n \n\t} [string range $data 0 1500]]" }
	flush $::log
	dict incr ::counts($::suite) [regsub {^(a missing command):.*} $outcome {\1}]
	dict incr ::causes $outcome
}

# A test that fails may leave its connections subscribed, or in a transaction.  Those that begin
# with raw replies depend on that, and send one command.
rename test run_test
proc test {args} {
	set earlier $::redis::id
	set was_raw [expr {[llength $::servers] == 0 || $::redis::readraw([regsub {.*Handle} [srv 0 client] {}])}]
	set ::has_failed 0
	uplevel 1 [list run_test {*}$args]
	if {!$::has_failed || $was_raw} { return }
	foreach id [array names ::redis::fd] {
		if {$id > $earlier && "::redis::redisHandle$id" ne [srv 0 client]} { catch { ::redis::redisHandle$id close } }
	}
	reconnect
}

set log [open $log_path w]
set causes {}
set missing {}
foreach suite $suites {
	set counts($suite) {}
	execute_test_file $suite
	puts [format {%-18s %s} $suite [join [lmap {outcome count} $counts($suite) { list $count {*}$outcome }] {, }]]
}

puts {}
set lacked {}
foreach {outcome count} [lsort -stride 2 -index 1 -integer -decreasing $causes] {
	if {[regexp {^a missing command: (.*)} $outcome -> name]} {
		lappend lacked "$name $count"
		incr lacked_count $count
	} else {
		puts [format {%5d %s} $count $outcome]
	}
}
if {[llength $lacked] > 0} { puts [format {%5d a missing command: %s} $lacked_count [join $lacked {, }]] }
exit [dict exists $causes UNEXPLAINED]
