/*
 * space.c
 *		Takes dynamic shared memory without starving the server of it.
 *
 * Parallel query and the statistics system use the same space, which in a container may be only
 * 64MB, and a server whose statistics cannot grow may crash.  So some is always left.
 */
#include "postgres.h"

#include <sys/statvfs.h>

#include "storage/dsm_impl.h"

#include "map/options.h"
#include "map/space.h"

#define MAX_HEADROOM (UINT64CONST(256) << 20)

/* The file system that backs DSM, or NULL if there is none to ask. */
static const char *
backing_directory(void)
{
	if (dynamic_shared_memory_type == DSM_IMPL_MMAP)
		return PG_DYNSHMEM_DIR;
#ifdef __linux__
	if (dynamic_shared_memory_type == DSM_IMPL_POSIX)
		return "/dev/shm";
#endif
	return NULL;
}

static bool
measure(uint64 *free_bytes, uint64 *headroom)
{
	struct statvfs status;

	if (backing_directory() == NULL || statvfs(backing_directory(), &status) != 0 ||
		status.f_blocks == 0)
		return false;
	*free_bytes = (uint64) status.f_bavail * status.f_frsize;
	*headroom = Min((uint64) status.f_blocks * status.f_frsize / 4, MAX_HEADROOM);
	return true;
}

/* Free bytes where DSM lives; the maximum if that cannot be told. */
uint64
space_free(void)
{
	uint64 free_bytes;
	uint64 headroom;

	return measure(&free_bytes, &headroom) ? free_bytes : PG_UINT64_MAX;
}

uint64
space_preallocated(void)
{
	return (uint64) min_dynamic_shared_memory << 20;
}

static void
require_headroom(Size bytes, bool already_taken, const char *purpose)
{
	uint64 free_bytes;
	uint64 headroom;

	if (!measure(&free_bytes, &headroom))
		return;
	if (already_taken)
		free_bytes += bytes;
	if (free_bytes < bytes + headroom)
		ereport(ERROR, errcode(ERRCODE_DISK_FULL),
				errmsg("not enough free space in \"%s\" for %s", backing_directory(), purpose),
				errdetail("It needs %s.  %s are free, and %s are left for the server itself.",
						  size_pretty(bytes), size_pretty(free_bytes), size_pretty(headroom)),
				errhint("Enlarge that file system (in Docker, with --shm-size), raise "
						"min_dynamic_shared_memory, or use smaller maps."));
}

/* Makes a segment, which belongs to the current resource owner. */
dsm_segment *
space_create(Size bytes, uint64 preallocated_in_use, const char *purpose)
{
	dsm_segment *segment;

	if (preallocated_in_use + bytes > space_preallocated())
		require_headroom(bytes, false, purpose);

	segment = dsm_create(bytes, DSM_CREATE_NULL_IF_MAXSEGMENTS);
	if (segment == NULL)
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_RESOURCES),
				errmsg("no dynamic shared memory segment is left for %s", purpose),
				errhint("Try again later, or raise max_connections, which their number follows."));

	/* Others may have taken space meanwhile, or have had the preallocated part. */
	if (!space_is_preallocated(dsm_segment_handle(segment)))
		require_headroom(bytes, true, purpose);
	return segment;
}
