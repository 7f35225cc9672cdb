/*
 * config.c
 *		The settings of the Redis protocol.
 */
#include "postgres.h"

#include "nodes/makefuncs.h"
#include "utils/guc.h"
#include "utils/varlena.h"

#include "resp/state/config.h"
#include "resp/wire/address.h"

#define KB_PER_MB 1024

/* From PostgreSQL 16, the variable of an enum setting must start at its default. */
RespSettings resp_settings = {.tls = TLS_MODE_AUTO};

static const struct config_enum_entry tls_modes[] = {
	{"auto", TLS_MODE_AUTO, false}, {"on", TLS_MODE_ON, false},
	{"off", TLS_MODE_OFF, false},   {"true", TLS_MODE_ON, true},
	{"false", TLS_MODE_OFF, true},  {"yes", TLS_MODE_ON, true},
	{"no", TLS_MODE_OFF, true},     {"1", TLS_MODE_ON, true},
	{"0", TLS_MODE_OFF, true},      {NULL, 0, false}};

/* False unless the setting is empty, or schema-qualified names with commas between them. */
static bool
split_maps(const char *setting, List **maps)
{
	char *name = pstrdup(setting);
	bool more = name[strspn(name, " \t")] != '\0';

	*maps = NIL;
	while (more)
	{
		char *end = name;
		List *parts;

		for (bool quoted = false; *end != '\0' && (quoted || *end != ','); end++)
			quoted ^= *end == '"';
		more = *end == ',';
		*end = '\0';
		if (!SplitIdentifierString(name, '.', &parts) || list_length(parts) != 2)
			return false;
		*maps = lappend(*maps, makeRangeVar(linitial(parts), lsecond(parts), -1));
		name = end + 1;
	}
	return true;
}

static bool
check_maps(char **value, void **extra, GucSource source)
{
	List *maps;

	if (!split_maps(*value, &maps))
		GUC_check_errdetail("Give each map with its schema, as in \"public.cache, app.logins\".");
	else if (list_length(maps) > RESP_MAX_DATABASES)
		GUC_check_errdetail("At most %d maps can be served.", RESP_MAX_DATABASES);
	else
		return true;
	return false;
}

static bool
check_list(char **value, void **extra, GucSource source)
{
	List *elements;

	if (SplitIdentifierString(pstrdup(*value), ',', &elements))
		return true;
	GUC_check_errdetail("List syntax is invalid.");
	return false;
}

/* Defines the settings.  Call it before the prefix of partmap's settings is reserved. */
void
resp_settings_define(void)
{
	DefineCustomIntVariable("partmap.resp_port", "TCP port of the Redis protocol.",
							"0 turns the protocol off.", &resp_settings.port, 0, 0, PG_UINT16_MAX,
							PGC_SIGHUP, 0, NULL, NULL, NULL);
	DefineCustomStringVariable("partmap.resp_listen_addresses",
							   "Host names or addresses that the Redis protocol listens on.", NULL,
							   &resp_settings.listen_addresses, "localhost", PGC_SIGHUP,
							   GUC_LIST_INPUT, check_list, NULL, NULL);
	DefineCustomEnumVariable("partmap.resp_tls", "Whether the Redis protocol is spoken over TLS.",
							 "\"auto\" is on unless every address is loopback.", &resp_settings.tls,
							 TLS_MODE_AUTO, tls_modes, PGC_SIGHUP, 0, NULL, NULL, NULL);
	DefineCustomStringVariable(
		"partmap.resp_database", "Database whose maps the Redis protocol serves.", NULL,
		&resp_settings.database, "postgres", PGC_SIGHUP, GUC_IS_NAME, NULL, NULL, NULL);
	DefineCustomStringVariable("partmap.resp_maps", "Maps that the Redis protocol serves.",
							   "The first is database 0, the next database 1, and so on.",
							   &resp_settings.maps, "", PGC_SIGHUP, GUC_LIST_INPUT, check_maps,
							   NULL, NULL);
	DefineCustomStringVariable("partmap.resp_roles",
							   "Roles that may log in over the Redis protocol.",
							   "The first is for clients that name none.", &resp_settings.roles, "",
							   PGC_SIGHUP, GUC_LIST_INPUT, check_list, NULL, NULL);
	DefineCustomIntVariable("partmap.resp_workers", "Processes that serve the Redis protocol.",
							NULL, &resp_settings.workers, 1, 1, RESP_MAX_WORKERS, PGC_SIGHUP, 0,
							NULL, NULL, NULL);
	DefineCustomIntVariable("partmap.resp_max_clients",
							"Most connections over the Redis protocol, of all workers together.",
							NULL, &resp_settings.max_clients, 10000, 1, 1000000, PGC_SIGHUP, 0,
							NULL, NULL, NULL);
	DefineCustomIntVariable("partmap.resp_buffer_memory",
							"Memory that each worker may use for its clients' buffers.",
							"One request, reply or queued transaction may take a quarter.",
							&resp_settings.buffer_memory_kb, 256 * KB_PER_MB, 16 * KB_PER_MB,
							2048 * KB_PER_MB, PGC_SIGHUP, GUC_UNIT_KB, NULL, NULL, NULL);
}

/* Returns partmap.resp_listen_addresses as a list of strings, in the current memory context. */
List *
resp_settings_addresses(void)
{
	List *addresses;

	(void) SplitGUCList(pstrdup(resp_settings.listen_addresses), ',', &addresses);
	return addresses;
}

/* Returns partmap.resp_maps as a list of RangeVars, in the current memory context. */
List *
resp_settings_maps(void)
{
	List *maps;

	(void) split_maps(resp_settings.maps, &maps);
	return maps;
}

/* Returns partmap.resp_roles as a list of strings, in the current memory context. */
List *
resp_settings_roles(void)
{
	List *roles;

	(void) SplitIdentifierString(pstrdup(resp_settings.roles), ',', &roles);
	return roles;
}
