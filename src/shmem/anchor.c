/*
 * anchor.c
 *		The one piece of shared state that every backend can find by name.
 *
 * Without preloading, the anchor may have to come out of the slack in the main shared memory,
 * which the lock table competes for.  So it is tiny, and its set-up cannot fail halfway; all else
 * is in DSM, and can be tried again.
 */
#include "postgres.h"

#include "compat.h"
#include "shmem/anchor.h"

#define SHARD_TRANCHE "partmap"
#define REGISTRY_TRANCHE "partmap_registry"

StaticAssertDecl(sizeof(Anchor) <= ANCHOR_BYTES, "the anchor fits its space");

static Anchor *anchor;

static void
init_anchor(void *memory)
{
	Anchor *fresh = memory;

	fresh->layout = PARTMAP_LAYOUT;
	fresh->shard_tranche = compat_new_tranche(SHARD_TRANCHE);
	fresh->registry_tranche = compat_new_tranche(REGISTRY_TRANCHE);
	fresh->registry = DSM_HANDLE_INVALID;
	LWLockInitialize(&fresh->lock, fresh->registry_tranche);
}

/* Starts to use an anchor, or raises an error if it has another layout. */
static void
adopt_anchor(Anchor *found)
{
	if (found->layout != PARTMAP_LAYOUT)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("shared memory was set up by another version of partmap"),
				errdetail("It has layout %u, and this library needs layout %u.", found->layout,
						  PARTMAP_LAYOUT),
				errhint("Restart the server."));
	compat_name_tranche(found->shard_tranche, SHARD_TRANCHE);
	compat_name_tranche(found->registry_tranche, REGISTRY_TRANCHE);
	anchor = found;
}

/* An error context callback, for a lack of main shared memory. */
static void
suggest_preloading(void *arg)
{
	if (ERRCODE_TO_CATEGORY(geterrcode()) == ERRCODE_INSUFFICIENT_RESOURCES)
		errhint("With partmap in shared_preload_libraries, this memory is set aside at the "
				"server's start.");
}

/* Finds or makes the anchor in a server that has not preloaded the library. */
static void *
find_late_anchor(void)
{
	ErrorContextCallback callback = {.previous = error_context_stack,
									 .callback = suggest_preloading};
	void *memory;

	error_context_stack = &callback;
	memory = compat_late_memory(ANCHOR_NAME, ANCHOR_BYTES, init_anchor);
	error_context_stack = callback.previous;
	return memory;
}

/*
 * Finds or makes the anchor.  Only the first call can fail: if there is no memory for it, or a
 * library with another layout has made it.
 */
Anchor *
anchor_get(void)
{
	if (anchor == NULL)
		adopt_anchor(find_late_anchor());
	return anchor;
}

/*
 * When preloaded, sets the anchor up at the server's start, so all backends know the tranches.  It
 * runs again after a crash, when the old anchor is gone.
 */
void
anchor_start(void)
{
	adopt_anchor(compat_main_memory(ANCHOR_NAME, ANCHOR_BYTES, init_anchor));
}
