/*
 * connection.c
 *		Commands on the connection itself.
 */
#include "postgres.h"

#include "resp/commands/families.h"
#include "resp/state/catalog.h"

/* Bytes of a name from CLIENT SETNAME, which is kept for as long as the connection. */
#define MAX_NAME 1024

/* Returns whether the client is now logged in as this role.  Otherwise the call is over. */
static bool
log_in(Call *call, Slice name, Slice password)
{
	Session *session = call->session;
	const Role *role = NULL;
	LoginResult result;

	if (call->nest != NULL)
	{
		call_fail(call, "ERR Command not allowed inside a transaction");
		return false;
	}
	if (catalog_is_unread)
	{
		login_abandon(&session->login);
		call_wait_for_map(call);
		return false;
	}

	call_charge(call, WORK_TO_LOG_IN);
	result = login_try(&session->login, name, password, &role);
	if (result == LOGIN_ACCEPTED)
		session_set_role(session, role);
	else if (result == LOGIN_PENDING)
		call_wait(call, WAIT_PASSWORD);
	else if (result == LOGIN_BUSY)
		call_fail(call, "TRYAGAIN the password cannot be checked just now");
	else
		call_fail(call, "WRONGPASS invalid username-password pair or user is disabled.");
	return result == LOGIN_ACCEPTED;
}

static void
run_auth(Call *call)
{
	if (call->count > 3)
		call_fail(call, ERROR_SYNTAX);
	else if (log_in(call, call->count == 3 ? call->args[1] : slice_of("default"),
					call->args[call->count - 1]))
		reply_ok(call->replies);
}

static bool
is_one_word(Slice text)
{
	for (Size i = 0; i < text.len; i++)
	{
		if (text.data[i] < '!' || text.data[i] > '~')
			return false;
	}
	return true;
}

static void
check_name(Call *call, Slice name)
{
	if (name.len > MAX_NAME)
		call_fail(call, "ERR Client names cannot be longer than %d bytes.", MAX_NAME);
	else if (!is_one_word(name))
		call_fail(call, "ERR Client names cannot contain spaces, newlines or special characters.");
}

static void
set_name(Session *session, Slice name)
{
	buffer_free(&session->name);
	buffer_append(&session->name, name.data, name.len);
}

static void
reply_hello(Call *call)
{
	Replies *replies = call->replies;

	reply_map(replies, 7);
	reply_string(replies, "server");
	reply_string(replies, "redis");
	reply_string(replies, "version");
	reply_string(replies, REDIS_VERSION);
	reply_string(replies, "proto");
	reply_integer(replies, replies->resp3 ? 3 : 2);
	reply_string(replies, "id");
	reply_integer(replies, call->session->id);
	reply_string(replies, "mode");
	reply_string(replies, "standalone");
	reply_string(replies, "role");
	reply_string(replies, "master");
	reply_string(replies, "modules");
	reply_array(replies, 0);
}

static void
run_hello(Call *call)
{
	int64_t version = call->replies->resp3 ? 3 : 2;
	const Slice *credentials = NULL;
	const Slice *name = NULL;

	if (call->count > 1 && !number_parse(call->args[1], &version))
		call_fail(call, "ERR Protocol version is not an integer or out of range");
	else if (version != 2 && version != 3)
		call_fail(call, "NOPROTO unsupported protocol version");
	for (uint32 i = 2; i < call->count && !call->over; i++)
	{
		if (slice_is(call->args[i], "auth") && i + 2 < call->count)
		{
			credentials = &call->args[i + 1];
			i += 2;
		}
		else if (slice_is(call->args[i], "setname") && i + 1 < call->count)
		{
			name = &call->args[++i];
			check_name(call, *name);
		}
		else
			call_fail(call, "ERR Syntax error in HELLO option '%.*s'", QUOTED(call->args[i]));
	}
	if (call->over || (credentials != NULL && !log_in(call, credentials[0], credentials[1])))
		return;
	if (call->session->role == NULL)
	{
		call_fail(call, "NOAUTH HELLO must be called with the client already authenticated, "
						"otherwise the HELLO AUTH <user> <pass> option can be used to authenticate "
						"the client and select the RESP protocol version at the same time");
		return;
	}
	if (name != NULL)
		set_name(call->session, *name);
	call->replies->resp3 = version == 3;
	reply_hello(call);
}

static void
run_ping(Call *call)
{
	if (call->count > 2)
		call_fail_arity(call);
	else if (call->count == 2)
		reply_bulk(call->replies, call->args[1]);
	else
		reply_status(call->replies, "PONG");
}

static void
run_echo(Call *call)
{
	reply_bulk(call->replies, call->args[1]);
}

static void
run_select(Call *call)
{
	int64 number;

	if (!call_integer(call, call->args[1], &number))
		return;
	if (number < PG_INT32_MIN || number > PG_INT32_MAX)
		call_fail(call, "ERR value is out of range, value must between %d and %d", PG_INT32_MIN,
				  PG_INT32_MAX);
	else if (number < 0 || number >= database_count)
		call_fail(call, "ERR DB index is out of range");
	else
		call->session->database = (int) number;
	reply_ok(call->replies);
}

static void
run_quit(Call *call)
{
	reply_ok(call->replies);
	call->session->wait = WAIT_CLOSE;
}

static void
run_reset(Call *call)
{
	session_reset(call->session);
	reply_status(call->replies, "RESET");
}

static void
run_client_id(Call *call)
{
	reply_integer(call->replies, call->session->id);
}

static void
run_client_getname(Call *call)
{
	if (buffer_length(&call->session->name) > 0)
		reply_bulk(call->replies, buffer_bytes(&call->session->name));
	else
		reply_null(call->replies);
}

static void
run_client_setname(Call *call)
{
	check_name(call, call->args[2]);
	if (!call->over)
		set_name(call->session, call->args[2]);
	reply_ok(call->replies);
}

/* Newer clients introduce themselves so.  Nothing shows what they say, so it is not kept. */
static void
run_client_setinfo(Call *call)
{
	if (!slice_is(call->args[2], "lib-name") && !slice_is(call->args[2], "lib-ver"))
		call_fail(call, "ERR Unrecognized option '%.*s'", QUOTED(call->args[2]));
	reply_ok(call->replies);
}

static void
run_client_info(Call *call)
{
	const Session *session = call->session;
	Slice name = buffer_bytes(&session->name);
	char line[MAX_NAME + 512];

	snprintf(line, sizeof(line),
			 "id=" INT64_FORMAT " addr=%s name=%.*s age=" INT64_FORMAT
			 " db=%d tot-mem=%zu user=%s resp=%d\n",
			 session->id, session->login.peer, (int) name.len, name.data,
			 (resp_now - session->connected_at) / 1000, session->database, session_memory(session),
			 session->role->name, session->replies.resp3 ? 3 : 2);
	reply_text(call->replies, slice_of(line));
}

static const Command client_subcommands[] = {
	{.name = "client|id", run_client_id, 2},
	{.name = "client|getname", run_client_getname, 2},
	{.name = "client|setname", run_client_setname, 3},
	{.name = "client|setinfo", run_client_setinfo, 4},
	{.name = "client|info", run_client_info, 2},
	{0},
};

const Command connection_commands[] = {
	{.name = "auth", run_auth, -2, .flags = COMMAND_OPEN | COMMAND_NO_QUEUE},
	{.name = "hello", run_hello, -1, .flags = COMMAND_OPEN | COMMAND_NO_SCRIPT},
	{.name = "ping", run_ping, -1},
	{.name = "echo", run_echo, 2},
	{.name = "select", run_select, 2, .flags = COMMAND_SELECTS},
	{.name = "quit", run_quit, -1, .flags = COMMAND_OPEN | COMMAND_IMMEDIATE},
	{.name = "reset", run_reset, 1, .flags = COMMAND_OPEN | COMMAND_IMMEDIATE},
	{.name = "client", .arity = -2, .flags = COMMAND_NO_SCRIPT, .subcommands = client_subcommands},
	{0},
};
