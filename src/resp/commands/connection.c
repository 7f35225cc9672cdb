/*
 * connection.c
 *		Commands on the connection itself.
 */
#include "postgres.h"

#include "lib/stringinfo.h"

#include "resp/commands/families.h"
#include "resp/state/catalog.h"

/* Bytes of a name from CLIENT SETNAME, which is kept for as long as the connection. */
#define MAX_NAME 1024

/* Logs in a client whose password is right, or fails the call as SQL would refuse a connection. */
static void
admit(Call *call, const Role *role)
{
	Admission admission = session_log_in(call->session, role);
	const char *peer = call->session->login.peer;
	const char *database = resp_shared->database;
	char cause[REPLY_MAX_ERROR];

	switch (admission)
	{
		case ADMITTED:
			if (login_logging.authorization)
				ereport(LOG,
						errmsg("Redis protocol connection authorized: user=%s database=%s host=%s",
							   role->name, database, peer));
			return;
		case DATABASE_CLOSED:
			snprintf(cause, sizeof(cause), "database \"%s\" is not currently accepting connections",
					 database);
			break;
		case DATABASE_FULL:
			snprintf(cause, sizeof(cause),
					 "too many connections for database \"%s\": see its CONNECTION LIMIT",
					 database);
			break;
		case ROLE_FULL:
			snprintf(cause, sizeof(cause),
					 "too many connections for role \"%s\": see its CONNECTION LIMIT", role->name);
			break;
		case ROSTER_FULL:
			strlcpy(cause, "there is no shared memory for another connection", sizeof(cause));
			break;
	}
	if (login_may_log_refusal())
		ereport(LOG, errmsg("Redis protocol login of role \"%s\" from %s was refused: %s",
							role->name, peer, cause));
	call_fail(call, "%s %s", admission == ROSTER_FULL ? "OOM" : "ERR", cause);
}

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
		admit(call, role);
	else if (result == LOGIN_PENDING)
		call_wait(call, WAIT_PASSWORD);
	else if (result == LOGIN_BUSY)
		call_fail(call, "TRYAGAIN the password cannot be checked just now");
	else
		call_fail(call, "WRONGPASS invalid username-password pair or user is disabled.");
	return !call->over;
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
set_name(Call *call, Slice name)
{
	if (!roster_name(call->session->member, name))
		call_fail(call, "OOM there is no shared memory for the name");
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
		set_name(call, *name);
	if (call->over)
		return;
	call->replies->resp3 = version == 3;
	reply_hello(call);
}

static void
run_ping(Call *call)
{
	if (call->count > 2)
		call_fail_arity(call);
	else if (session_only_listens(call->session) && call->replies == &call->session->replies)
	{
		reply_array(call->replies, 2);
		reply_string(call->replies, "pong");
		reply_bulk(call->replies, call->count == 2 ? call->args[1] : slice_of(""));
	}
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
	else if (!database_is_selectable(number))
		call_fail(call, "ERR DB index is out of range");
	else
	{
		call->session->database = (int) number;
		if (number >= database_count)
			call_fail_unserved(call, (int) number);
	}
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
	Subscriber *subscriber = &call->session->subscriber;

	/* It can subscribe again once no earlier message is on its way. */
	session_reset(call->session);
	channels_receive();
	subscriber->is_gone = subscriber->is_lost;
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
	const char *name = member_name(call->session->member);

	if (name[0] != '\0')
		reply_string(call->replies, name);
	else
		reply_null(call->replies);
}

static void
run_client_setname(Call *call)
{
	check_name(call, call->args[2]);
	if (!call->over)
		set_name(call, call->args[2]);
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

/* Which connections CLIENT LIST shows, and their lines. */
typedef struct ClientList
{
	const Role *role;
	bool normal;      /* those without a subscription */
	bool subscribers; /* and those with one */
	int64 *ids;       /* sorted; with none, any will do */
	Size id_count;
	StringInfoData text;
} ClientList;

static int
compare_ids(const void *one, const void *other)
{
	return (*(const int64 *) one > *(const int64 *) other) -
		   (*(const int64 *) one < *(const int64 *) other);
}

/* A MemberVisitor that adds a line to a ClientList, if that asks for this connection. */
static void
describe_client(const Member *member, void *arg)
{
	ClientList *list = arg;
	MemberActivity now = member->activity;
	bool subscribes = now.channels + now.patterns > 0;

	if (!(subscribes ? list->subscribers : list->normal) ||
		(list->id_count > 0 &&
		 bsearch(&member->id, list->ids, list->id_count, sizeof(int64), compare_ids) == NULL))
		return;
	appendStringInfo(
		&list->text,
		"id=" INT64_FORMAT " addr=%s name=%s age=" INT64_FORMAT " idle=" INT64_FORMAT
		" flags=%s%s%s db=%d sub=%d psub=%d multi=%d tot-mem=" UINT64_FORMAT " user=%s resp=%d\n",
		member->id, member->peer, member_name(member),
		Max(resp_now - member->connected_at, 0) / 1000, Max(resp_now - now.active_at, 0) / 1000,
		subscribes ? "P" : "", now.queued >= 0 ? "x" : "", !subscribes && now.queued < 0 ? "N" : "",
		now.database, now.channels, now.patterns, now.queued, now.memory, list->role->name,
		now.resp3 ? 3 : 2);
}

/* Replies with the list: of the caller alone, or of all its role's connections. */
static void
reply_clients(Call *call, ClientList *list, bool own)
{
	session_show_activity(call->session);
	list->role = call->session->role;
	initStringInfo(&list->text);
	if (own)
		describe_client(call->session->member, list);
	else
		call_charge(call, roster_visit(list->role->oid, describe_client, list));
	reply_text(call->replies, (Slice){list->text.data, list->text.len});
	call_charge(call, WORK_TO_FORMAT * WORK_TO_COPY(list->text.len));
	pfree(list->text.data);
}

static void
run_client_info(Call *call)
{
	reply_clients(call, &(ClientList){.normal = true, .subscribers = true}, true);
}

static void
parse_client_type(Call *call, ClientList *list)
{
	Slice type = call->args[3];

	list->normal = slice_is(type, "normal");
	list->subscribers = slice_is(type, "pubsub");
	if (!list->normal && !list->subscribers && !slice_is(type, "master") &&
		!slice_is(type, "replica") && !slice_is(type, "slave"))
		call_fail(call, "ERR Unknown client type '%.*s'", QUOTED(type));
}

static void
parse_client_ids(Call *call, ClientList *list)
{
	list->ids = palloc(sizeof(int64) * call->count);
	for (uint32 i = 3; i < call->count; i++)
	{
		int64_t id = 0;

		if (!number_parse(call->args[i], &id))
			call_fail(call, "ERR Invalid client ID");
		list->ids[list->id_count++] = id;
	}
	qsort(list->ids, list->id_count, sizeof(int64), compare_ids);
	call_charge(call, call->count);
}

static void
run_client_list(Call *call)
{
	ClientList list = {.normal = true, .subscribers = true};

	if (call->count == 4 && slice_is(call->args[2], "type"))
		parse_client_type(call, &list);
	else if (call->count > 3 && slice_is(call->args[2], "id"))
		parse_client_ids(call, &list);
	else if (call->count != 2)
		call_fail(call, ERROR_SYNTAX);
	if (!call->over)
		reply_clients(call, &list, false);
	if (list.ids != NULL)
		pfree(list.ids);
}

static const Command client_subcommands[] = {
	{.name = "client|id", run_client_id, 2},
	{.name = "client|getname", run_client_getname, 2},
	{.name = "client|setname", run_client_setname, 3},
	{.name = "client|setinfo", run_client_setinfo, 4},
	{.name = "client|info", run_client_info, 2},
	{.name = "client|list", run_client_list, -2},
	{0},
};

const Command connection_commands[] = {
	{.name = "auth", run_auth, -2, .flags = COMMAND_OPEN | COMMAND_NO_QUEUE},
	{.name = "hello", run_hello, -1, .flags = COMMAND_OPEN | COMMAND_NO_SCRIPT},
	{.name = "ping", run_ping, -1, .flags = COMMAND_SUBSCRIBED},
	{.name = "echo", run_echo, 2},
	{.name = "select", run_select, 2, .flags = COMMAND_SELECTS},
	{.name = "quit", run_quit, -1, .flags = COMMAND_SUBSCRIBED | COMMAND_OPEN | COMMAND_IMMEDIATE},
	{.name = "reset", run_reset, 1, .flags = COMMAND_SUBSCRIBED | COMMAND_OPEN | COMMAND_IMMEDIATE},
	{.name = "client", .arity = -2, .flags = COMMAND_NO_SCRIPT, .subcommands = client_subcommands},
	{0},
};
