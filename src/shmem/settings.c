/*
 * settings.c
 *		partmap's server settings.
 */
#include "postgres.h"

#include <limits.h>

#include "access/parallel.h"
#include "utils/guc.h"
#include "utils/timestamp.h"

#include "shmem/late_load.h"
#include "shmem/settings.h"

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
