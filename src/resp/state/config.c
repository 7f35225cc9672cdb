/*
 * config.c
 *		The settings of the Redis protocol, and the mistakes that can be made in them.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/pg_authid.h"
#include "nodes/makefuncs.h"
#include "tcop/pquery.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/syscache.h"
#include "utils/varlena.h"

#include "resp/state/config.h"
#include "resp/wire/address.h"

#define KB_PER_MB 1024

#define SETTING_PREFIX "partmap.resp_"

/* From PostgreSQL 16, the variable of an enum setting must start at its default. */
RespSettings resp_settings = {.tls = TLS_MODE_AUTO};

static const struct config_enum_entry tls_modes[] = {
	{"auto", TLS_MODE_AUTO, false}, {"on", TLS_MODE_ON, false},
	{"off", TLS_MODE_OFF, false},   {"true", TLS_MODE_ON, true},
	{"false", TLS_MODE_OFF, true},  {"yes", TLS_MODE_ON, true},
	{"no", TLS_MODE_OFF, true},     {"1", TLS_MODE_ON, true},
	{"0", TLS_MODE_OFF, true},      {NULL, 0, false}};

/*
 * Cuts a setting at the commas that are not in quotes.  Returns what is wrong with it as a list, or
 * NULL.
 */
static const char *
split_entries(const char *setting, List **entries)
{
	char *entry = pstrdup(setting);
	bool more = entry[strspn(entry, " \t")] != '\0';

	*entries = NIL;
	while (more)
	{
		char *end = entry += strspn(entry, " \t");
		bool quoted = false;

		for (; *end != '\0' && (quoted || *end != ','); end++)
			quoted ^= *end == '"';
		if (quoted)
			return "A double quote is not closed.";
		if (end == entry)
			return "The list has an empty entry: remove the comma before or after it.";
		more = *end == ',';
		*end = '\0';
		*entries = lappend(*entries, entry);
		entry = end + 1;
	}
	return NULL;
}

/* Gives a RangeVar for each map.  Returns what is wrong with the setting, or NULL. */
static const char *
split_maps(const char *setting, List **maps)
{
	List *entries;
	ListCell *cell;
	const char *mistake = split_entries(setting, &entries);

	*maps = NIL;
	if (mistake != NULL)
		return mistake;
	if (list_length(entries) > RESP_MAX_DATABASES)
		return psprintf("At most %d maps can be served.", RESP_MAX_DATABASES);
	foreach(cell, entries)
	{
		const char *entry = lfirst(cell);
		List *parts;

		if (!SplitIdentifierString(pstrdup(entry), '.', &parts))
			return psprintf("\"%s\" is not a name.  Put commas between the maps, and double quotes "
							"around a name that has spaces.",
							entry);
		if (list_length(parts) != 2)
			return psprintf("\"%s\" is not a schema and a name.  Give each map with its schema, as "
							"in \"public.cache, app.logins\".",
							entry);
		*maps = lappend(*maps, makeRangeVar(linitial(parts), lsecond(parts), -1));
	}
	return NULL;
}

/* The result of a check hook that has found this mistake, or NULL. */
static bool
is_accepted(const char *mistake)
{
	if (mistake != NULL)
		GUC_check_errdetail("%s", mistake);
	return mistake == NULL;
}

static bool
check_maps(char **value, void **extra, GucSource source)
{
	List *maps;

	return is_accepted(split_maps(*value, &maps));
}

static bool
check_list(char **value, void **extra, GucSource source)
{
	List *entries;
	const char *mistake = split_entries(*value, &entries);

	if (mistake == NULL && !SplitIdentifierString(pstrdup(*value), ',', &entries))
		mistake = "Put commas between the entries, and double quotes around one that has spaces.";
	return is_accepted(mistake);
}

/* The name of a role that differs from this one only in case, or NULL. */
static char *
role_in_other_case(const char *name)
{
	Relation catalog = table_open(AuthIdRelationId, AccessShareLock);
	SysScanDesc scan = systable_beginscan(catalog, InvalidOid, false, NULL, 0, NULL);
	char *found = NULL;
	HeapTuple tuple;

	while (found == NULL && HeapTupleIsValid(tuple = systable_getnext(scan)))
	{
		const char *other = NameStr(((Form_pg_authid) GETSTRUCT(tuple))->rolname);

		if (pg_strcasecmp(name, other) == 0)
			found = pstrdup(other);
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return found;
}

static void
warn_of_role(const char *name)
{
	HeapTuple tuple = SearchSysCache1(AUTHNAME, CStringGetDatum(name));
	bool lacks_password;
	bool lacks_login;

	if (!HeapTupleIsValid(tuple))
	{
		const char *other = role_in_other_case(name);

		ereport(WARNING, errcode(ERRCODE_UNDEFINED_OBJECT),
				errmsg("role \"%s\" in partmap.resp_roles does not exist", name),
				other != NULL ? errhint("Names are folded to lower case unless they are in double "
										"quotes.  Write %s.",
										quote_identifier(other))
							  : errhint("Create the role, or correct the setting."));
		return;
	}
	lacks_login = !((Form_pg_authid) GETSTRUCT(tuple))->rolcanlogin;
	(void) SysCacheGetAttr(AUTHNAME, tuple, Anum_pg_authid_rolpassword, &lacks_password);
	ReleaseSysCache(tuple);
	if (lacks_login || lacks_password)
		ereport(WARNING, errcode(ERRCODE_INVALID_AUTHORIZATION_SPECIFICATION),
				errmsg("role \"%s\" in partmap.resp_roles cannot log in, as it lacks %s", name,
					   lacks_login ? "LOGIN" : "a password"),
				errhint("Use ALTER ROLE with LOGIN and PASSWORD."));
}

/* Warns of each role in this list that cannot log in.  Needs a transaction. */
void
resp_settings_warn_of_roles(const char *setting)
{
	List *names;
	ListCell *cell;

	if (!SplitIdentifierString(pstrdup(setting), ',', &names))
		return;
	foreach(cell, names)
		warn_of_role(lfirst(cell));
}

/* Every backend runs this at a reload.  Only whoever is changing the setting gets the warnings. */
static bool
check_roles(char **value, void **extra, GucSource source)
{
	if (!check_list(value, extra, source))
		return false;
	if (ActivePortal != NULL && ActivePortal->commandTag == CMDTAG_ALTER_SYSTEM)
		resp_settings_warn_of_roles(*value);
	return true;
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
							   PGC_SIGHUP, GUC_LIST_INPUT, check_roles, NULL, NULL);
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

/* The entries of the configuration files in order, as far as those can be read. */
static ConfigVariable *
read_files(void)
{
	ConfigVariable *head = NULL;
	ConfigVariable *tail = NULL;

	(void) ParseConfigFile(ConfigFileName, true, NULL, 0, 0, DEBUG2, &head, &tail);
	(void) ParseConfigFile(PG_AUTOCONF_FILENAME, false, NULL, 0, 0, DEBUG2, &head, &tail);
	return head;
}

/* The value of the last entry of this name, which is the one that counts; or NULL. */
static const char *
last_value(const ConfigVariable *entry, const char *name)
{
	const char *value = NULL;

	for (; entry != NULL; entry = entry->next)
	{
		if (entry->name != NULL && pg_strcasecmp(entry->name, name) == 0)
			value = entry->value;
	}
	return value;
}

/*
 * What the configuration files give any setting now, or NULL.  That is not this process's value if
 * it is invalid, or is yet to be reloaded, or is only for processes that start later.
 */
const char *
setting_in_files(const char *name)
{
	return last_value(read_files(), name);
}

/*
 * Reports at this level each value in the files that is not valid, of one setting of the protocol's
 * or with NULL of all.  PostgreSQL passes over such a value, and says so only in its log.
 */
void
resp_settings_report_invalid(const char *name, int elevel)
{
	const char *prefix = name != NULL ? name : SETTING_PREFIX;

	for (const ConfigVariable *entry = read_files(); entry != NULL; entry = entry->next)
	{
		if (entry->name != NULL && pg_strncasecmp(entry->name, prefix, strlen(prefix)) == 0 &&
			last_value(entry->next, entry->name) == NULL)
			(void) set_config_option(entry->name, entry->value, PGC_SIGHUP, PGC_S_FILE,
									 GUC_ACTION_SET, false, elevel, false);
	}
}
