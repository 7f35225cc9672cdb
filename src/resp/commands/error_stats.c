/*
 * error_stats.c
 *		Shows the server's owner the errors that clients get.
 *
 * Some clients turn an error into a plain "false", so a limiter whose command is missing here lets
 * everything through and nobody is told.  So errors are counted for INFO, and the log names each
 * unknown command once.  A worker writes only its own ErrorStats, and reads all with no lock.
 */
#include "postgres.h"

#include "common/hashfn.h"

#include "resp/commands/error_stats.h"

/* So much of each word of an unknown command goes to the log. */
#define MAX_LOGGED_WORD 32

/* Counts an error under its first word. */
void
errors_count(Slice message)
{
	ErrorStats *stats = &resp_slot->errors;
	char name[sizeof(stats->classes[0].name)] = {0};
	Size len;

	/* A script can begin its error with anything. */
	memcpy(name, message.data, Min(message.len, sizeof(name) - 1));
	len = strspn(name, "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_");
	if (len > 0 && (name[len] == ' ' || name[len] == '\r'))
		name[len] = '\0';
	else
		strlcpy(name, "ERR", sizeof(name));

	stats->total++;
	for (ErrorCount *each = stats->classes; each < stats->classes + RESP_ERROR_CLASSES; each++)
	{
		if (each->count == 0)
		{
			strlcpy(each->name, name, sizeof(each->name));
			pg_write_barrier();
		}
		if (strcmp(each->name, name) == 0)
		{
			each->count++;
			break;
		}
	}
}

/* Replies with an error, and counts it. */
void
errors_reply(Replies *replies, const char *format, ...)
{
	char message[REPLY_MAX_ERROR];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(message, sizeof(message), format, arguments);
	va_end(arguments);
	reply_error(replies, "%s", message);
	errors_count(slice_of(message));
}

/* All errors of all workers, also those whose class found no room. */
uint64
errors_total(void)
{
	uint64 total = 0;

	for (int i = 0; i < resp_shared->worker_count; i++)
		total += resp_shared->workers[i].errors.total;
	return total;
}

static int
compare_classes(const void *one, const void *other)
{
	return strcmp(((const ErrorCount *) one)->name, ((const ErrorCount *) other)->name);
}

/* Adds the lines of INFO's section "errorstats". */
void
errors_describe(StringInfo text)
{
	ErrorCount *all = palloc(sizeof(ErrorCount) * RESP_ERROR_CLASSES * resp_shared->worker_count);
	int count = 0;

	for (int worker = 0; worker < resp_shared->worker_count; worker++)
	{
		const ErrorCount *classes = resp_shared->workers[worker].errors.classes;

		for (int i = 0; i < RESP_ERROR_CLASSES && classes[i].count > 0; i++)
		{
			pg_read_barrier();
			all[count++] = classes[i];
		}
	}
	qsort(all, count, sizeof(ErrorCount), compare_classes);
	for (int i = 0; i < count; i++)
	{
		if (i + 1 < count && compare_classes(&all[i], &all[i + 1]) == 0)
			all[i + 1].count += all[i].count;
		else
			appendStringInfo(text, "errorstat_%s:count=" UINT64_FORMAT "\r\n", all[i].name,
							 all[i].count);
	}
	pfree(all);
}

/* What to do without one of Redis's commands that is left out on purpose.  NULL for any other. */
const char *
errors_advice(Slice name)
{
	static const char *const for_queues[] = {
		"blpop",    "brpop",      "brpoplpush", "blmove", "blmpop",     "bzpopmin",
		"bzpopmax", "bzmpop",     "xack",       "xadd",   "xautoclaim", "xclaim",
		"xdel",     "xgroup",     "xinfo",      "xlen",   "xpending",   "xrange",
		"xread",    "xreadgroup", "xrevrange",  "xsetid", "xtrim"};

	for (size_t i = 0; i < lengthof(for_queues); i++)
	{
		if (slice_is(name, for_queues[i]))
			return "partmap has no blocking commands and no streams, as a crash empties its maps. "
				   "Keep job queues and logs of events in tables, and take jobs with SELECT ... "
				   "FOR "
				   "UPDATE SKIP LOCKED.";
	}
	return NULL;
}

/* Returns where this worker can note the hash, or NULL if any has noted it or there is no room. */
static uint32 *
place_to_note(uint32 hash)
{
	uint32 *place = NULL;

	for (WorkerSlot *slot = resp_shared->workers;
		 slot < resp_shared->workers + resp_shared->worker_count; slot++)
	{
		int i = 0;

		for (; i < RESP_UNKNOWN_COMMANDS && slot->errors.logged[i] != 0; i++)
		{
			if (slot->errors.logged[i] == hash)
				return NULL;
		}
		if (slot == resp_slot && i < RESP_UNKNOWN_COMMANDS)
			place = &slot->errors.logged[i];
	}
	return place;
}

/*
 * Logs the name of an unknown command, which is one word or two, the first time that a client sends
 * it.  What comes before a login is not logged: it may be anybody's noise, or a password.
 */
void
errors_log_unknown(const Session *session, const Slice *words, int count)
{
	char name[2 * (MAX_LOGGED_WORD + 1)];
	int len = 0;
	uint32 hash;
	uint32 *place;
	const char *advice;

	Assert(count == 1 || count == 2);
	if (session->role == NULL)
		return;
	for (int i = 0; i < count; i++)
	{
		for (Size at = 0; at < Min(words[i].len, MAX_LOGGED_WORD); at++)
		{
			char byte = words[i].data[at];

			name[len++] = (char) (byte > ' ' && byte <= '~' ? pg_ascii_toupper(byte) : '?');
		}
		name[len++] = i + 1 < count ? ' ' : '\0';
	}
	hash = hash_bytes((unsigned char *) name, len) | 1;
	place = place_to_note(hash);
	if (place == NULL)
		return;

	*place = hash;
	advice = errors_advice(words[0]);
	ereport(LOG, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("the Redis protocol has no command \"%s\", which role \"%s\" sent from %s", name,
				   session->role->name, session->login.peer),
			place == &resp_slot->errors.logged[RESP_UNKNOWN_COMMANDS - 1]
				? errdetail("This worker logs no further unknown commands.")
				: errdetail("The client got an error.  Each unknown command is logged once."),
			advice != NULL ? errhint("%s", advice) : 0);
}
