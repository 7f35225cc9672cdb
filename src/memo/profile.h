/*
 * profile.h
 *		What this backend knows of a memoized function in one environment.
 *
 * A profile can be freed by any call that opens one, and so by running any SQL.  Only a reference
 * may be kept across that.
 */
#ifndef PARTMAP_MEMO_PROFILE_H
#define PARTMAP_MEMO_PROFILE_H

#include "datatype/timestamp.h"

#include "memo/coverage.h"
#include "memo/environment.h"
#include "memo/stamps.h"
#include "memo/wrapper.h"

#define FINGERPRINT_BYTES 16
#define DIGEST_BYTES 32

typedef struct DatumLayout
{
	int16 length;
	bool by_value;
} DatumLayout;

typedef struct Profile
{
	uint64 id; /* never recurs */
	Wrapper wrapper;
	Environment environment;

	/* Whether the present call may use the cache, and if so, its snapshot. */
	bool admitted;
	StampView view;

	/* Set if the function is usable: if it can be cached in this environment at all. */
	uint8 fingerprint[FINGERPRINT_BYTES]; /* of the environment and the inspection's notes */
	Coverage coverage;
	List *read_settings;
	Bitmapset *clock_arguments;
	DatumLayout *arguments;
	DatumLayout result;
	Oid row_type;        /* of the result, without any domain; invalid unless it is a row */
	int32 record_typmod; /* of a result with OUT arguments, or -1 */
	bool usable;

	/* For profile.c and resources.c alone. */
	bool plans_renewed;
	MemoryContext context;
	uint64 seen_changes; /* catalog_changes, when it was last known to be fresh */
	const Watch *watches;
	List *relations;
	List *parents;
	uint64 *xids;
	int xid_count;
	int watch_count;
	uint64 locked_in; /* lock_epoch */
	struct
	{
		uint64 epoch;
		TransactionId xmax;
		uint32 running;
		bool suits;
	} judged;              /* the last snapshot, and whether it may use the cache */
	TimestampTz failed_at; /* when memory was last refused, under these settings and maps: */
	TimestampTz failed_reload;
	uint64 failed_changes;
} Profile;

/* Starts as zeros. */
typedef struct ProfileReference
{
	Profile *profile;
	uint64 generation;
} ProfileReference;

extern Profile *profile_open(ProfileReference *reference, Oid wrapper, Oid collation);
extern Profile *profile_confirm(const ProfileReference *reference);
extern void profile_before_run(Profile *profile);

extern void digest_of(const char *data, Size size, uint8 digest[DIGEST_BYTES]);

#endif
