/*
 * partmap.c
 *		Loads the library.
 *
 * pg_upgrade and CREATE FUNCTION load it too, so nothing here touches shared memory.
 */
#include "postgres.h"

#include "fmgr.h"

#include "catalog/handle.h"
#include "compat.h"
#include "hooks.h"
#include "ops/clock.h"
#include "query/statement_cache.h"
#include "resp/server/supervisor.h"
#include "results/pool.h"
#include "shmem/settings.h"
#include "transaction.h"

COMPAT_MODULE_MAGIC("partmap", "0.3.0");

PGDLLEXPORT void _PG_init(void);

static void
define_settings(void)
{
	pool_define_settings();
	statement_cache_define_settings();
	resp_settings_define();
}

/* Installs the hooks, which a setting may ask more of, and defines the settings.  Preloading also
 * reserves the anchor. */
void
_PG_init(void)
{
	hooks_install();
	settings_define(define_settings);
	clock_choose();
	map_watch_catalog();
	transaction_watch();
	if (process_shared_preload_libraries_in_progress)
		resp_start_with_server();
}
