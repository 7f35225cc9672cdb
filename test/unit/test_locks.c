/*
 * test_locks.c
 *		Each function asserts as much of its shard's lock as its contract asks for.
 */
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "harness.h"

typedef enum Hold
{
	HOLD_NONE,
	HOLD_SHARED,
	HOLD_EXCLUSIVE,
} Hold;

typedef enum Call
{
	/* These need no lock. */
	CALL_READ,
	CALL_ITEMS,

	/* These need it in any mode. */
	CALL_USED_BYTES,
	CALL_COUNTERS,
	CALL_LAST_VERSION,
	CALL_SCAN,
	CALL_WALK,
	CALL_WEIGH,
	CALL_VERIFY,

	/* These need it exclusively. */
	CALL_WRITE,
	CALL_DELETE,
	CALL_REAP,
	CALL_TOUCH,
	CALL_SET_LIFETIME,
	CALL_COPY,
	CALL_RESTORE,
	CALL_RAISE_VERSION,
	CALL_RESET_COUNTERS,
	CALL_CLEAR,
	CALL_PURGE,
	CALL_FREEZE,
	CALL_COUNT,
} Call;

/* The first byte of a shard's lock space stands for its lock. */
static bool
holds_lock(void *lock_space, bool exclusively)
{
	return *(uint8_t *) lock_space >= (exclusively ? HOLD_EXCLUSIVE : HOLD_SHARED);
}

/* The store is empty, so no visitor is called. */
static uint64_t
make_call(const Store *store, Call call)
{
	NumberedKey space;
	const StoreKey *key = key_for(store, 0, &space);

	switch (call)
	{
		case CALL_READ:
			return holds(store, 0, 0, READ_USE);
		case CALL_ITEMS:
			return shard_items(store, 0);
		case CALL_USED_BYTES:
			return shard_used_bytes(store, 0);
		case CALL_COUNTERS:
			return shard_counters(store, 0).writes;
		case CALL_LAST_VERSION:
			return shard_last_version(store, 0);
		case CALL_SCAN:
			return shard_scan(store, 0, 0, NULL, NULL);
		case CALL_WALK:
			return shard_walk(store, 0, 0, NOW, NULL, NULL);
		case CALL_WEIGH:
			return shard_weigh(store, key).bytes;
		case CALL_VERIFY:
			return shard_problem(store, 0) == NULL;
		case CALL_WRITE:
			return put(store, 0, 1);
		case CALL_DELETE:
			return drop(store, 0);
		case CALL_REAP:
			return shard_reap(store, key, NOW);
		case CALL_TOUCH:
			return shard_touch(store, key, NOW);
		case CALL_SET_LIFETIME:
			return shard_set_lifetime(store, key, NOW, A_DAY, 0);
		case CALL_COPY:
			return shard_copy(store, key, NOW, NULL, NULL);
		case CALL_RESTORE:
			return shard_restore(store, key, NOW, "", &(ItemInfo){.version = 1});
		case CALL_RAISE_VERSION:
			shard_raise_version(store, 0, 1);
			return 0;
		case CALL_RESET_COUNTERS:
			shard_reset_counters(store, 0);
			return 0;
		case CALL_CLEAR:
			return shard_clear(store, 0, &(uint32_t){0}, &(uint64_t){0});
		case CALL_PURGE:
			return shard_purge(store, 0, NOW, &(uint64_t){0});
		default:
			shard_freeze(store, 0, true);
			return 0;
	}
}

static bool
is_allowed(const Store *store, Call call, Hold hold)
{
	pid_t child = fork();
	int status;

	CHECK(child >= 0);
	if (child == 0)
	{
		close(STDERR_FILENO);
		*(uint8_t *) shard_lock_space(store, 0) = hold;
		make_call(store, call);
		_exit(EXIT_SUCCESS);
	}
	CHECK(waitpid(child, &status, 0) == child);
	CHECK(status == 0 || (WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT));
	return status == 0;
}

static void
calls_assert_their_lock(void)
{
	Store store;

	store_create_shard(&store, 32 * KB, true);
	store.holds_lock = holds_lock;
	for (Call call = 0; call < CALL_COUNT; call++)
	{
		CHECK_EQUAL(is_allowed(&store, call, HOLD_NONE), call < CALL_USED_BYTES);
		CHECK_EQUAL(is_allowed(&store, call, HOLD_SHARED), call < CALL_WRITE);
		CHECK(is_allowed(&store, call, HOLD_EXCLUSIVE));
	}
	store_destroy(&store);
}

static void
frozen_shard_is_inspected_without_the_lock(void)
{
	Store store;

	store_create_shard(&store, 32 * KB, true);
	shard_freeze(&store, 0, true);
	store.holds_lock = holds_lock;
	for (Call call = CALL_USED_BYTES; call < CALL_WRITE; call++)
		CHECK(is_allowed(&store, call, HOLD_NONE));
	store_destroy(&store);
}

const Test lock_tests[] = {
	TEST(calls_assert_their_lock),
	TEST(frozen_shard_is_inspected_without_the_lock),
	{0},
};
