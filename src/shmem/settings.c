/*
 * settings.c
 *		partmap's server settings, also for a library that is loaded on first use.
 */
#include "postgres.h"

#include <limits.h>

#include "access/parallel.h"
#include "access/xact.h"
#include "common/string.h"
#include "storage/fd.h"
#include "utils/guc.h"
#include "utils/timestamp.h"

#include "compat.h"
#include "shmem/settings.h"

/*
 * ---- Keeping the server's values when the library is loaded on first use ----
 *
 * Until then PostgreSQL holds each value in a placeholder, and it can lose the value in two ways.
 * It refuses to apply a placeholder during a parallel query.  And any user may override a
 * placeholder, by SET, a connection option or ALTER ROLE; the override is refused later, but the
 * server's value may be gone by then.  Either way the backend would go on with the built-in
 * default, and size maps by it.
 */

#define PREFIX "partmap."

typedef struct ServerValue
{
	char *name;
	const char *value; /* NULL if the server does not set it */
	GucSource source;
} ServerValue;

/* The command line, the files and the environment are the server's.  Higher sources are users'. */
static bool
is_server_source(GucSource source)
{
	return source <= PGC_S_ARGV;
}

/* The postmaster writes its arguments to this file, each in double quotes. */
static void
read_command_line(ServerValue *setting)
{
	FILE *file = AllocateFile("postmaster.opts", "r");
	char *line = file != NULL ? pg_get_line(file, NULL) : NULL;

	if (file != NULL)
		FreeFile(file);
	for (char *word = line != NULL ? strtok(line, "\"") : NULL; word != NULL;
		 word = strtok(NULL, "\""))
	{
		bool has_switch = strncmp(word, "--", 2) == 0 || strncmp(word, "-c", 2) == 0;
		char *name;
		char *value;

		ParseLongOption(has_switch ? word + 2 : word, &name, &value);
		if (value != NULL && pg_strcasecmp(name, setting->name) == 0)
			*setting = (ServerValue){setting->name, value, PGC_S_ARGV};
	}
}

static void
read_configuration_files(ServerValue *setting)
{
	ConfigVariable *first = NULL;
	ConfigVariable *last = NULL;

	(void) ParseConfigFile(ConfigFileName, true, NULL, 0, 0, DEBUG1, &first, &last);
	(void) ParseConfigFile(PG_AUTOCONF_FILENAME, false, NULL, 0, 0, DEBUG1, &first, &last);
	for (const ConfigVariable *line = first; line != NULL; line = line->next)
	{
		if (line->name != NULL && pg_strcasecmp(line->name, setting->name) == 0)
			*setting = (ServerValue){setting->name, line->value, PGC_S_FILE};
	}
}

/* Returns false if the placeholder has lost the server's value, which was then read from disk. */
static bool
find_server_value(const struct config_generic *placeholder, ServerValue *setting)
{
	/* A parallel worker is sent its leader's present value, and not the one that RESET gives. */
	GucSource source = IsParallelWorker() ? placeholder->source : placeholder->reset_source;

	*setting = (ServerValue){.name = pstrdup(placeholder->name), .source = source};
	if (!is_server_source(source))
	{
		read_configuration_files(setting);
		read_command_line(setting);
		return false;
	}
	if (source != PGC_S_DEFAULT)
		setting->value = pstrdup(GetConfigOptionResetString(setting->name));
	return true;
}

/* In a parallel query PostgreSQL would warn of each value, though none is lost. */
static void
define_quietly(void (*define_settings)(void))
{
	int client_level = client_min_messages;

	if (IsInParallelMode())
		client_min_messages = ERROR;
	define_settings();
	client_min_messages = client_level;
}

/*
 * Runs a function that defines the settings, and gives each the server's value.  Returns false if
 * one had to be read from disk, where it may have been edited since the last reload.
 */
static bool
late_load_define(void (*define_settings)(void))
{
	int count;
	struct config_generic **all = compat_all_settings(&count);
	ServerValue *settings = palloc(count * sizeof(ServerValue));
	int found = 0;
	bool certain = true;

	for (int i = 0; i < count; i++)
	{
		if (pg_strncasecmp(all[i]->name, PREFIX, strlen(PREFIX)) == 0 &&
			!find_server_value(all[i], &settings[found++]))
			certain = false;
	}
	define_quietly(define_settings);

	/*
	 * A parallel query allows only GUC_ACTION_SAVE.  A value from the server's sources lasts all
	 * the same, as it also becomes the one that RESET gives.
	 */
	for (int i = 0; i < found && (IsInParallelMode() || !certain); i++)
	{
		if (settings[i].value != NULL && GetConfigOption(settings[i].name, true, false) != NULL)
			(void) set_config_option(settings[i].name, settings[i].value, PGC_SIGHUP,
									 settings[i].source, GUC_ACTION_SAVE, true, LOG, false);
	}
	return certain;
}

/* ---- The settings ---- */

#define KB_PER_MB 1024

static int default_size_kb = 64 * KB_PER_MB;
static int max_memory_kb = 1024 * KB_PER_MB;
static int huge_pages_setting = true;

static const struct config_enum_entry huge_pages_values[] = {
	{"try", true, false}, {"off", false, false}, {"false", false, true}, {NULL, 0, false}};

/* PgReloadTime as it was when a value had to be read from disk, or 0. */
static TimestampTz uncertain_reload;

static void (*define_others)(void);

static void
define_settings(void)
{
	DefineCustomIntVariable("partmap.default_size", "Size of maps that have no \"size\" option.",
							NULL, &default_size_kb, default_size_kb, KB_PER_MB, INT_MAX, PGC_SIGHUP,
							GUC_UNIT_KB, NULL, NULL, NULL);
	DefineCustomIntVariable("partmap.max_memory", "Shared memory that all maps together may take.",
							NULL, &max_memory_kb, max_memory_kb, 0, INT_MAX, PGC_SIGHUP,
							GUC_UNIT_KB, NULL, NULL, NULL);
	DefineCustomEnumVariable("partmap.huge_pages", "Use of huge pages for maps that get memory.",
							 NULL, &huge_pages_setting, huge_pages_setting, huge_pages_values,
							 PGC_SIGHUP, 0, NULL, NULL, NULL);
	define_others();
	MarkGUCPrefixReserved("partmap");
}

/* Call once.  The function defines the settings of the layers above, under the same prefix. */
void
settings_define(void (*others)(void))
{
	define_others = others;
	if (!late_load_define(define_settings))
		uncertain_reload = PgReloadTime;
}

/*
 * When this backend read the settings, for telling whose values are newer.  0 if that is not known,
 * as in a parallel worker, which has its leader's values and the postmaster's time.
 */
TimestampTz
settings_read_at(void)
{
	return IsParallelWorker() || PgReloadTime == uncertain_reload ? 0 : PgReloadTime;
}

/* partmap.default_size, in bytes. */
uint64
settings_default_size(void)
{
	return (uint64) default_size_kb * 1024;
}

/* partmap.max_memory, in bytes. */
uint64
settings_max_memory(void)
{
	return (uint64) max_memory_kb * 1024;
}

/* Whether new segments should try for huge pages. */
bool
settings_huge_pages(void)
{
	return huge_pages_setting;
}
