/*
 * options.c
 *		Reads the options of a map, the way that PostgreSQL reads its own.
 */
#include "postgres.h"

#include <math.h>

#include "commands/defrem.h"
#include "parser/scansup.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/timestamp.h"
#include "utils/varlena.h"

#include "catalog/options.h"
#include "shmem/dsm_space.h"
#include "shmem/settings.h"
#include "types/interval.h"

#define MAX_MAP_BYTES (STORE_MAX_SHARDS * STORE_MAX_SHARD_BYTES)

/* By default a map has a shard for each 2MB, so that a value of 1MB fits, and at most 32. */
#define DEFAULT_SHARD_BYTES (UINT64CONST(2) << 20)
#define DEFAULT_MAX_SHARDS 32

#define TTL_HINT "Write it like '90 s', '30 min' or '00:30:00'."
#define NO_TTL_HINT "For items that never expire, leave the option out."
#define NUMBER_HINT "Write a fraction with a point, as in 1.5, and thousands without a separator."

static const char *const partitioner_names[] = {
	[PARTITION_XXH3] = "xxh3",   [PARTITION_CRC32] = "crc32", [PARTITION_FNV1A] = "fnv1a",
	[PARTITION_XXH64] = "xxh64", [PARTITION_SHA1] = "sha1",
};

static __attribute__((noreturn)) void
refuse(const char *name, const char *value, const char *detail, const char *hint)
{
	ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("invalid value for option \"%s\": \"%s\"", name, value),
			detail != NULL ? errdetail("%s", detail) : 0, hint != NULL ? errhint("%s", hint) : 0);
}

static char *
trimmed(const char *value)
{
	size_t len;

	while (scanner_isspace(*value))
		value++;
	for (len = strlen(value); len > 0 && scanner_isspace(value[len - 1]);)
		len--;
	return pnstrdup(value, len);
}

/*
 * Whether digits are parted by what some languages put inside a number, as in "1,5" and "1 000".
 * A space is no such thing in SQL's forms of an interval, "1 12:00:00" and "1-6 3".
 */
static bool
has_split_number(const char *value)
{
	const char *const digits = "0123456789";
	const char *separators = strpbrk(value, ":-") != NULL ? ",;'_" : ",;'_ ";

	for (const char *at = value; (at = strpbrk(at, digits)) != NULL;)
	{
		at += strspn(at, digits);
		if (strspn(at + strspn(at, separators), digits) > 0)
			return true;
	}
	return false;
}

static uint64
parse_size(const char *value)
{
	const char *hint = NULL;
	double bytes;

	if (has_split_number(value))
		refuse("size", value, "Its number has a separator in it.", NUMBER_HINT);
	if (parse_real(value, &bytes, 0, NULL) && bytes > 0 && !isinf(bytes))
		refuse("size", value, "A number without a unit could mean bytes, kilobytes or blocks.",
			   "Add a unit, as in '256MB'.");
	if (!parse_real(value, &bytes, GUC_UNIT_BYTE, &hint))
		refuse("size", value, NULL, hint != NULL ? hint : "Write it like '256MB'.");
	if (bytes < (double) MIN_MAP_BYTES || bytes > (double) Min(MAX_MAP_BYTES, SIZE_MAX / 2))
		refuse("size", value, "The size must be from 1MB to 16TB.", NULL);
	return (uint64) bytes;
}

static uint32
parse_shards(const char *value)
{
	double shards;

	/* Not parse_int(), which takes '010' for eight and rounds '1.5'. */
	if (!parse_real(value, &shards, 0, NULL) || shards < 1 || shards > STORE_MAX_SHARDS ||
		shards != (uint32) shards)
		refuse("shards", value, "It must be a whole number from 1 to 4096.", NULL);
	return (uint32) shards;
}

static __attribute__((noreturn)) void
refuse_ttl_range(const char *value)
{
	refuse("ttl", value, "It must be above zero and at most 100 years.", NO_TTL_HINT);
}

static Ticks
parse_ttl(const char *value)
{
	MemoryContext context = CurrentMemoryContext;
	const char *colon = strchr(value, ':');
	Interval *volatile interval = NULL;
	double number;
	int64 usecs;

	/* Words such as "infinity" are numbers too. */
	if (parse_real(value, &number, 0, NULL))
	{
		if (number <= 0 || isinf(number))
			refuse_ttl_range(value);
		refuse("ttl", value, "A number without a unit could mean seconds or milliseconds.",
			   TTL_HINT);
	}
	if (colon != NULL && strchr(colon + 1, ':') == NULL)
		refuse("ttl", value, "Two fields could mean hours and minutes, or minutes and seconds.",
			   TTL_HINT);

	PG_TRY();
	{
		interval = DatumGetIntervalP(DirectFunctionCall3(
			interval_in, CStringGetDatum(value), ObjectIdGetDatum(InvalidOid), Int32GetDatum(-1)));
	}
	PG_CATCH();
	{
		if (ERRCODE_TO_CATEGORY(geterrcode()) != ERRCODE_DATA_EXCEPTION)
			PG_RE_THROW();
		MemoryContextSwitchTo(context);
		FlushErrorState();
		if (has_split_number(value))
			refuse("ttl", value, "Its number has a separator in it.", NUMBER_HINT);
		refuse("ttl", value, "It is not a valid interval.", TTL_HINT "  " NO_TTL_HINT);
	}
	PG_END_TRY();

	/* How far a leading minus reaches depends on IntervalStyle. */
	usecs = interval_usecs(interval);
	if (value[strspn(value, "@ \t\n")] == '-' || usecs <= 0 || usecs > MAX_LIFETIME_USECS)
		refuse_ttl_range(value);
	return ticks_from_usecs(usecs);
}

static bool
parse_switch(const char *name, const char *value)
{
	bool result;

	if (!parse_bool(value, &result))
		refuse(name, value, NULL, "Write 'true' or 'false'.");
	return result;
}

static Eviction
parse_eviction(const char *value)
{
	bool evict;

	if (pg_strcasecmp(value, "volatile") == 0)
		return EVICT_VOLATILE;
	if (!parse_bool(value, &evict))
		refuse("evict", value, NULL, "Write 'true', 'false' or 'volatile'.");
	return evict ? EVICT_ANY : EVICT_NONE;
}

static Partitioner
parse_partitioner(const char *value)
{
	for (size_t i = 0; i < lengthof(partitioner_names); i++)
	{
		if (pg_strcasecmp(value, partitioner_names[i]) == 0)
			return (Partitioner) i;
	}
	refuse("partitioner", value, NULL, "The partitioners are xxh3, crc32, fnv1a, xxh64 and sha1.");
}

static void
parse_loader(const char *value, MapOptions *options)
{
	const char *hint = "Write it like 'public.load_profile'.";
	List *names;

	if (value[0] != '\0' && value[strlen(value) - 1] == ')')
		refuse("loader", value, "The name must come without an argument list.", hint);
	if (!SplitIdentifierString(pstrdup(value), '.', &names) || list_length(names) != 2 ||
		*(char *) linitial(names) == '\0' || *(char *) lsecond(names) == '\0')
		refuse("loader", value, "The name must have a schema, as it is used without search_path.",
			   hint);
	if (strncmp(linitial(names), "pg_temp", strlen("pg_temp")) == 0)
		refuse("loader", value, "A temporary function would differ between connections.", hint);
	namestrcpy(&options->loader_schema, linitial(names));
	namestrcpy(&options->loader_name, lsecond(names));
}

/* Reads a list of DefElems, and refuses any that is not valid on its own. */
void
options_parse(List *list, MapOptions *options)
{
	ListCell *cell;

	*options = (MapOptions){.partitioner = PARTITION_XXH3, .evict = EVICT_ANY};
	foreach(cell, list)
	{
		const char *name = lfirst_node(DefElem, cell)->defname;
		const char *value = trimmed(defGetString(lfirst_node(DefElem, cell)));

		if (strcmp(name, "size") == 0)
			options->size = parse_size(value);
		else if (strcmp(name, "shards") == 0)
			options->shards = parse_shards(value);
		else if (strcmp(name, "ttl") == 0)
			options->lifetime = parse_ttl(value);
		else if (strcmp(name, "sliding") == 0)
			options->sliding = parse_switch(name, value);
		else if (strcmp(name, "evict") == 0)
			options->evict = parse_eviction(value);
		else if (strcmp(name, "sealed") == 0)
			options->sealed = parse_switch(name, value);
		else if (strcmp(name, "save") == 0)
			options->save = parse_switch(name, value);
		else if (strcmp(name, "partitioner") == 0)
			options->partitioner = parse_partitioner(value);
		else if (strcmp(name, "loader") == 0)
			parse_loader(value, options);
		else
			ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					errmsg("unknown option \"%s\" for a map", name),
					errhint("The options are size, shards, ttl, sliding, evict, save, loader and "
							"partitioner."));
	}
	if (options->save && options->sealed)
		refuse("save", "true", "The map of a memoized function is never saved.", NULL);
}

/* The shards of a map of that size: as the option says, as far as the size allows. */
uint32
options_shard_count(const MapOptions *options, uint64 bytes)
{
	uint64 fewest = (bytes + STORE_MAX_SHARD_BYTES - 1) / STORE_MAX_SHARD_BYTES;
	uint64 most = bytes / STORE_MIN_SHARD_BYTES;
	uint64 shards = options->shards;

	if (shards == 0)
		shards = Min(bytes / DEFAULT_SHARD_BYTES, DEFAULT_MAX_SHARDS);
	return (uint32) Max(fewest, Min(shards, most));
}

/* Refuses a number of shards that does not suit the size. */
void
options_check_shards(const MapOptions *options)
{
	uint64 bytes = options->size != 0 ? options->size : settings_default_size();
	uint32 possible = options_shard_count(options, bytes);

	if (options->shards == 0 || options->shards == possible)
		return;
	refuse("shards", psprintf("%u", options->shards),
		   psprintf("Each shard needs from 32kB to 4GB, so a map of %s can have %s %u.",
					size_pretty(bytes), possible < options->shards ? "at most" : "no fewer than",
					possible),
		   "Change the \"shards\" or the \"size\" option.");
}

/*
 * Warns of a valid ttl that is probably not read as it was meant.  That is no error, because a dump
 * with such a ttl must restore.
 */
void
options_warn_of_misreading(List *list)
{
	ListCell *cell;

	foreach(cell, list)
	{
		const char *value = trimmed(defGetString(lfirst_node(DefElem, cell)));
		Interval *lifetime;

		if (strcmp(lfirst_node(DefElem, cell)->defname, "ttl") != 0 || !has_split_number(value))
			continue;
		lifetime = interval_from_usecs((int64) parse_ttl(value) * USECS_PER_TICK);
		ereport(
			WARNING, errcode(ERRCODE_WARNING),
			errmsg("option \"ttl\" is \"%s\", which is read as %s", value,
				   DatumGetCString(DirectFunctionCall1(interval_out, IntervalPGetDatum(lifetime)))),
			errdetail("The separator makes two numbers of one."), errhint(NUMBER_HINT));
	}
}
