/*
 * info.c
 *		Commands that describe the server.
 *
 * They give those of Redis's fields that clients read and that mean something here.  Redis has one
 * figure for all its databases, so theirs is the sum over the maps that the role may read.
 */
#include "postgres.h"

#include "lib/stringinfo.h"
#include "miscadmin.h"

#include "map/statistics.h"
#include "ops/clock.h"
#include "resp/commands/error_stats.h"
#include "resp/commands/families.h"
#include "resp/script/cache.h"

/* The time of CONFIG GET grows with the length of its patterns and with their number. */
#define MAX_CONFIG_PATTERN 256
#define MAX_CONFIG_ARGUMENTS 256

/* The last fields of a description: categories, tips, key specifications and subcommands. */
#define EMPTY_FIELDS 4

/* The sum of a field of WorkerSlot over all workers. */
#define TOTAL(read, field)                                                                         \
	__extension__({                                                                                \
		uint64 total_ = 0;                                                                         \
                                                                                                   \
		for (int i_ = 0; i_ < resp_shared->worker_count; i_++)                                     \
			total_ += read(&resp_shared->workers[i_].field);                                       \
		total_;                                                                                    \
	})

/* NULL unless the client may read the database. */
static Attachment *
readable(const Call *call, int number)
{
	Database *database = &databases[number];

	if (!(call->session->role->granted[number] & ACL_SELECT) ||
		!(database_is_ready(database) || database_follow(database)))
		return NULL;
	return &database->attachment;
}

/* One map may be listed under several numbers. */
static bool
is_first_mention(int number)
{
	for (int i = 0; i < number; i++)
	{
		if (databases[i].relation == databases[number].relation)
			return false;
	}
	return true;
}

/* What pm_stats shows, summed over the maps that the client may read. */
static MapStats
sum_maps(const Call *call)
{
	MapStats sum = {0};

	for (int i = 0; i < database_count; i++)
	{
		Attachment *attachment = is_first_mention(i) ? readable(call, i) : NULL;
		MapStats stats = attachment != NULL ? stats_of_attachment(attachment) : (MapStats){0};

		sum.size_bytes += stats.size_bytes;
		sum.hits += stats.hits;
		sum.misses += stats.misses;
		sum.total.used_bytes += stats.total.used_bytes;
		shard_counters_add(&sum.total.counters, stats.total.counters);
		if (stats.by_shard != NULL)
			pfree(stats.by_shard);
		call_charge(call, stats.shards);
	}
	return sum;
}

/* Redis has no name for S3-FIFO, and these are the nearest. */
static const char *
eviction_policy(const Call *call)
{
	static const char *const names[] = {[EVICT_NONE] = "noeviction",
										[EVICT_ANY] = "allkeys-lru",
										[EVICT_VOLATILE] = "volatile-lru"};

	return names[databases[call->session->database].policy.evict];
}

static void
add_field(StringInfo text, const char *name, uint64 value)
{
	appendStringInfo(text, "%s:" UINT64_FORMAT "\r\n", name, value);
}

static void
describe_server(const Call *call, StringInfo text)
{
	uint64 seconds = (resp_now - resp_shared->started_at) / 1000;

	appendStringInfoString(text, "redis_version:" REDIS_VERSION "\r\n"
								 "redis_mode:standalone\r\n"
								 "server_name:partmap\r\n");
	add_field(text, "arch_bits", sizeof(void *) * BITS_PER_BYTE);
	add_field(text, "process_id", MyProcPid);
	add_field(text, "tcp_port", resp_shared->port);
	add_field(text, "uptime_in_seconds", seconds);
	add_field(text, "uptime_in_days", seconds / SECS_PER_DAY);
}

static void
describe_clients(const Call *call, StringInfo text)
{
	add_field(text, "connected_clients", TOTAL(pg_atomic_read_u32, clients));
	add_field(text, "maxclients", resp_settings.max_clients);
}

/* Tools compare "used_memory" with "maxmemory".  A map has all of the latter from the start. */
static void
describe_memory(const Call *call, StringInfo text)
{
	MapStats maps = sum_maps(call);

	add_field(text, "used_memory", maps.total.used_bytes);
	add_field(text, "maxmemory", maps.size_bytes);
	appendStringInfo(text, "maxmemory_policy:%s\r\n", eviction_policy(call));
	add_field(text, "number_of_cached_scripts", script_cache_count());
	add_field(text, "mem_clients_normal", buffer_budget.used);
}

static void
describe_persistence(const Call *call, StringInfo text)
{
	appendStringInfoString(text, "loading:0\r\naof_enabled:0\r\n");
}

static void
describe_stats(const Call *call, StringInfo text)
{
	MapStats maps = sum_maps(call);

	add_field(text, "total_connections_received", TOTAL(pg_atomic_read_u64, connections));
	add_field(text, "total_commands_processed", TOTAL(pg_atomic_read_u64, commands));
	add_field(text, "rejected_connections", TOTAL(pg_atomic_read_u64, rejected));
	add_field(text, "pubsub_channels", resp_shared->topics[TOPIC_CHANNEL].count);
	add_field(text, "pubsub_patterns", resp_shared->topics[TOPIC_PATTERN].count);
	add_field(text, "expired_keys", maps.total.counters.expirations);
	add_field(text, "evicted_keys", maps.total.counters.evictions);
	add_field(text, "keyspace_hits", maps.hits);
	add_field(text, "keyspace_misses", maps.misses);
	add_field(text, "total_error_replies", errors_total());
}

/* A standby too has items of its own, and takes writes. */
static void
describe_replication(const Call *call, StringInfo text)
{
	appendStringInfoString(text, "role:master\r\nconnected_slaves:0\r\n");
}

static void
describe_errors(const Call *call, StringInfo text)
{
	errors_describe(text);
}

static void
describe_cluster(const Call *call, StringInfo text)
{
	appendStringInfoString(text, "cluster_enabled:0\r\n");
}

/* Clients cannot parse the line without its last two fields, but a map does not count those. */
static void
describe_keyspace(const Call *call, StringInfo text)
{
	for (int i = 0; i < database_count; i++)
	{
		const Attachment *attachment = readable(call, i);
		uint64 count;

		if (attachment != NULL && op_count(attachment, &count) == OP_OK && count > 0)
			appendStringInfo(text, "db%d:keys=" UINT64_FORMAT ",expires=0,avg_ttl=0\r\n", i, count);
	}
}

static bool
is_wanted(const Call *call, const char *section)
{
	for (uint32 i = 1; i < call->count; i++)
	{
		if (slice_is(call->args[i], section) || slice_is(call->args[i], "all") ||
			slice_is(call->args[i], "default") || slice_is(call->args[i], "everything"))
			return true;
	}
	return call->count == 1;
}

static void
run_info(Call *call)
{
	static const struct
	{
		const char *name;
		void (*describe)(const Call *call, StringInfo text);
	} sections[] = {{"server", describe_server},     {"clients", describe_clients},
					{"memory", describe_memory},     {"persistence", describe_persistence},
					{"stats", describe_stats},       {"replication", describe_replication},
					{"errorstats", describe_errors}, {"cluster", describe_cluster},
					{"keyspace", describe_keyspace}};
	StringInfoData text;

	initStringInfo(&text);
	for (size_t i = 0; i < lengthof(sections); i++)
	{
		if (!is_wanted(call, sections[i].name))
			continue;
		appendStringInfo(&text, "%s# %c%s\r\n", text.len > 0 ? "\r\n" : "",
						 pg_ascii_toupper(sections[i].name[0]), sections[i].name + 1);
		sections[i].describe(call, &text);
	}
	reply_text(call->replies, (Slice){text.data, text.len});
	pfree(text.data);
	call_charge(call, WORK_TO_REPORT + call->count);
}

static bool
is_asked_for(const Call *call, const char *name)
{
	for (uint32 i = 2; i < call->count; i++)
	{
		char lowered[MAX_CONFIG_PATTERN];
		Slice pattern = call->args[i];
		uint64_t work = 0;

		for (Size at = 0; at < Min(pattern.len, sizeof(lowered)); at++)
			lowered[at] = slice_lower(pattern.data[at]);
		if (pattern.len <= sizeof(lowered) &&
			glob_matches((Slice){lowered, pattern.len}, slice_of(name), &work))
			return true;
	}
	return false;
}

static void
run_config_get(Call *call)
{
	const struct
	{
		const char *name;
		const char *text; /* or NULL for a number */
		uint64 number;
	} parameters[] = {{"appendonly", "no", 0},
					  {"databases", NULL, database_count},
					  {"maxclients", NULL, resp_settings.max_clients},
					  {"maxmemory", NULL, sum_maps(call).size_bytes},
					  {"maxmemory-policy", eviction_policy(call), 0},
					  {"notify-keyspace-events", "", 0},
					  {"port", NULL, resp_shared->port},
					  {"proto-max-bulk-len", NULL, resp_settings_message_limit()},
					  {"save", "", 0},
					  {"timeout", NULL, 0}};
	bool asked[lengthof(parameters)];
	int count = 0;

	if (call->count > MAX_CONFIG_ARGUMENTS)
	{
		call_fail_arity(call);
		return;
	}
	for (size_t i = 0; i < lengthof(parameters); i++)
		count += asked[i] = is_asked_for(call, parameters[i].name);
	reply_map(call->replies, count);
	for (size_t i = 0; i < lengthof(parameters); i++)
	{
		char digits[NUMBER_MAX_INTEGER];

		if (!asked[i])
			continue;
		reply_string(call->replies, parameters[i].name);
		if (parameters[i].text != NULL)
			reply_string(call->replies, parameters[i].text);
		else
			reply_bulk(call->replies,
					   (Slice){digits, number_print((int64) parameters[i].number, digits)});
	}
	call_charge(call, (uint64) WORK_TO_REPORT * call->count);
}

static void
run_time(Call *call)
{
	char digits[NUMBER_MAX_INTEGER];
	int64 now = clock_unix_usecs();

	reply_array(call->replies, 2);
	reply_bulk(call->replies, (Slice){digits, number_print(now / USECS_PER_SEC, digits)});
	reply_bulk(call->replies, (Slice){digits, number_print(now % USECS_PER_SEC, digits)});
}

/* Clients read the arity, whether it writes, and where its keys are.  The rest is left empty. */
static void
describe_command(Call *call, const Command *command)
{
	/* The first key, the last, and the step. */
	static const int8 positions[][3] = {
		[KEYS_NONE] = {0, 0, 0}, [KEYS_FIRST] = {1, 1, 1},   [KEYS_TWO] = {1, 2, 1},
		[KEYS_ALL] = {1, -1, 1}, [KEYS_PAIRED] = {1, -1, 2}, [KEYS_COUNTED] = {0, 0, 0}};
	Replies *replies = call->replies;

	reply_array(replies, 6 + EMPTY_FIELDS);
	reply_string(replies, command->name);
	reply_integer(replies, command->arity);
	reply_set(replies, (command->needs != 0) + (command->keys == KEYS_COUNTED));
	if (command->needs != 0)
		reply_status(replies, command->needs == ACL_SELECT ? "readonly" : "write");
	if (command->keys == KEYS_COUNTED)
		reply_status(replies, "movablekeys");
	for (size_t i = 0; i < lengthof(positions[0]); i++)
		reply_integer(replies, positions[command->keys][i]);
	for (int i = 0; i < EMPTY_FIELDS; i++)
		reply_set(replies, 0);
	call_charge(call, WORK_TO_FORMAT);
}

static void
run_command(Call *call)
{
	int count;
	const Command *const *all = commands_list(&count);

	reply_array(call->replies, call->count > 2 ? (int) call->count - 2 : count);
	for (uint32 i = 2; i < call->count && !call->replies->buffer.refused; i++)
	{
		const Command *command = command_named(call->args[i]);

		if (command != NULL)
			describe_command(call, command);
		else
			reply_null(call->replies);
	}
	for (int i = 0; call->count <= 2 && i < count; i++)
		describe_command(call, all[i]);
}

static void
run_command_count(Call *call)
{
	int count;

	(void) commands_list(&count);
	reply_integer(call->replies, count);
}

static void
run_command_list(Call *call)
{
	int count;
	const Command *const *all = commands_list(&count);

	reply_array(call->replies, count);
	for (int i = 0; i < count; i++)
		reply_string(call->replies, all[i]->name);
	call_charge(call, count);
}

/* redis-cli asks for these when it starts.  Redis leaves out the commands that it has none for. */
static void
run_command_docs(Call *call)
{
	reply_map(call->replies, 0);
}

static const Command command_subcommands[] = {
	{.name = "command|count", run_command_count, 2},
	{.name = "command|list", run_command_list, 2},
	{.name = "command|info", run_command, -2},
	{.name = "command|docs", run_command_docs, -2},
	{0},
};

static const Command config_subcommands[] = {
	{.name = "config|get", run_config_get, -3},
	{0},
};

const Command info_commands[] = {
	{.name = "info", run_info, -1},
	{.name = "time", run_time, 1},
	{.name = "config", .arity = -2, .flags = COMMAND_NO_SCRIPT, .subcommands = config_subcommands},
	{.name = "command", run_command, -1, .subcommands = command_subcommands},
	{0},
};
