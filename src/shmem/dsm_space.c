/*
 * dsm_space.c
 *		Takes dynamic shared memory without starving the server of it, and maps it for huge pages.
 *
 * Parallel query and the statistics system use the same space, which in a container may be only
 * 64MB, and a server whose statistics cannot grow may crash.  So some is always left.
 */
#include "postgres.h"

#include <signal.h>
#include <sys/mman.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "libpq/pqsignal.h"
#include "storage/dsm_impl.h"
#include "utils/builtins.h"

#include "shmem/dsm_space.h"
#include "shmem/map_locks.h"

#define MAX_HEADROOM (UINT64CONST(256) << 20)

/* A size for a message, such as "64 MB". */
char *
size_pretty(uint64 bytes)
{
	return TextDatumGetCString(DirectFunctionCall1(pg_size_pretty, Int64GetDatum(bytes)));
}

/* What is left to the server of a space of this size. */
static uint64
headroom_in(uint64 bytes)
{
	return Min(bytes / 4, MAX_HEADROOM);
}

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

/* False if no file system of a known size backs dynamic shared memory. */
static bool
ask_file_system(struct statvfs *status)
{
	return backing_directory() != NULL && statvfs(backing_directory(), status) == 0 &&
		   status->f_blocks > 0;
}

/* The size of the file system where DSM lives; the maximum if that cannot be told. */
uint64
space_total(void)
{
	struct statvfs status;

	return ask_file_system(&status) ? (uint64) status.f_blocks * status.f_frsize : PG_UINT64_MAX;
}

/* The free bytes, and how many must be left to the server.  False if that cannot be told. */
static bool
measure(uint64 *free_bytes, uint64 *headroom)
{
	struct statvfs status;

	if (!ask_file_system(&status))
		return false;
	*free_bytes = (uint64) status.f_bavail * status.f_frsize;
	*headroom = headroom_in((uint64) status.f_blocks * status.f_frsize);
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

static uint64
preallocated_bytes(void)
{
	return (uint64) min_dynamic_shared_memory << 20;
}

/* The part of min_dynamic_shared_memory that maps can count on.  Nothing tells what is free. */
uint64
space_preallocated(void)
{
	return preallocated_bytes() - headroom_in(preallocated_bytes());
}

static int
errhint_more_space(void)
{
	return errhint("Enlarge the file system (in Docker, with --shm-size), raise "
				   "min_dynamic_shared_memory, or use smaller maps.");
}

/* Raises an error if so many bytes leave, or have left, the server too little. */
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
				errhint_more_space());
}

/*
 * Backends take space in turn.  Otherwise each could see room for itself, and together they would
 * take the headroom and all fail.  The processes of one parallel query do share this lock.
 */
void
space_lock(void)
{
	LOCKTAG tag = map_lock_tag(InvalidOid, InvalidOid, MAP_LOCK_SPACE, 0);

	(void) LockAcquire(&tag, ExclusiveLock, false, false);
}

/* Ends space_lock().  An error ends it too. */
void
space_unlock(void)
{
	LOCKTAG tag = map_lock_tag(InvalidOid, InvalidOid, MAP_LOCK_SPACE, 0);

	LockRelease(&tag, ExclusiveLock, false);
}

/* PostgreSQL's own errors name neither the map nor a way out. */
static void
explain_failure(void *purpose)
{
	if (geterrcode() == ERRCODE_DISK_FULL)
		errhint_more_space();
	errcontext("while allocating shared memory for %s", (const char *) purpose);
}

/*
 * dsm_create() first fills a segment, and only then lists it among those to remove after a crash.
 * A process that obeyed an immediate shutdown in between would leave the memory taken until the
 * machine restarts, so SIGQUIT has to wait.  It goes in BlockSig too, because dsm_create() makes
 * that set the signal mask while it fills the segment.
 */
static dsm_segment *
create_with_sigquit_blocked(Size bytes)
{
	const sigset_t usual_block_sig = BlockSig;
	sigset_t quit;
	sigset_t usual_mask;
	dsm_segment *volatile segment = NULL;

	sigemptyset(&quit);
	sigaddset(&quit, SIGQUIT);
	sigprocmask(SIG_BLOCK, &quit, &usual_mask);
	sigaddset(&BlockSig, SIGQUIT);
	PG_TRY();
	{
		segment = dsm_create(bytes, DSM_CREATE_NULL_IF_MAXSEGMENTS);
	}
	PG_FINALLY();
	{
		BlockSig = usual_block_sig;
		sigprocmask(SIG_SETMASK, &usual_mask, NULL);
	}
	PG_END_TRY();
	return segment;
}

/* As dsm_create(), with errors that name the purpose and a way out. */
static dsm_segment *
allocate(Size bytes, const char *purpose)
{
	ErrorContextCallback callback = {
		.previous = error_context_stack, .callback = explain_failure, .arg = (void *) purpose};
	dsm_segment *segment;

	error_context_stack = &callback;
	segment = create_with_sigquit_blocked(bytes);
	error_context_stack = callback.previous;

	if (segment == NULL)
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_RESOURCES),
				errmsg("no dynamic shared memory segment is left for %s", purpose),
				errhint("Try again later, or raise max_connections, which their number follows."));
	return segment;
}

/*
 * Makes a segment, which belongs to the current resource owner.  "preallocated_in_use" is what
 * partmap's segments take of min_dynamic_shared_memory.  Raises an error that names the purpose if
 * there is no DSM slot, or too little space would be left.  It waits for the space lock.
 */
dsm_segment *
space_create(Size bytes, uint64 preallocated_in_use, const char *purpose)
{
	dsm_segment *segment;

	space_lock();
	if (preallocated_in_use + bytes > preallocated_bytes())
		require_headroom(bytes, false, purpose);
	segment = allocate(bytes, purpose);

	/* The server may have taken space meanwhile, or have had the preallocated part. */
	if (!space_is_preallocated(dsm_segment_handle(segment)))
		require_headroom(bytes, true, purpose);
	space_unlock();
	return segment;
}

/*
 * ---- Views: second mappings, at an address where huge pages can back them ----
 *
 * Linux can replace a range of shared memory by a transparent huge page on request (MADV_COLLAPSE,
 * from 6.1), whatever the system's policy for them is.  Both that and the use of such a page need
 * an address that is a multiple of its size, and PostgreSQL maps segments anywhere.
 */

#ifdef __linux__

/* Older C libraries lack the name.  Older kernels answer EINVAL. */
#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25
#endif

/* With other sizes of the ordinary page, huge pages have other sizes too. */
#define SMALL_PAGE_BYTES 4096

/* Maps the segment again.  There is no view if the system or the kind of segment allows none. */
View
view_create(dsm_segment *mapping)
{
	Size bytes = TYPEALIGN(SMALL_PAGE_BYTES, dsm_segment_map_length(mapping));
	Size reserved_bytes = bytes + HUGE_PAGE_BYTES;
	char *reserved;
	char *aligned;

	if (dynamic_shared_memory_type != DSM_IMPL_POSIX || sysconf(_SC_PAGESIZE) != SMALL_PAGE_BYTES ||
		space_is_preallocated(dsm_segment_handle(mapping)))
		return (View){0};

	/* Reserves addresses, maps over the aligned part of them, and gives back both ends. */
	reserved = mmap(NULL, reserved_bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (reserved == MAP_FAILED)
		return (View){0};
	aligned = (char *) TYPEALIGN(HUGE_PAGE_BYTES, reserved);

	/* An old size of 0 asks for another mapping of the same pages. */
	if (mremap(dsm_segment_address(mapping), 0, bytes, MREMAP_MAYMOVE | MREMAP_FIXED, aligned) ==
		MAP_FAILED)
	{
		munmap(reserved, reserved_bytes);
		return (View){0};
	}
	if (aligned > reserved)
		munmap(reserved, aligned - reserved);
	munmap(aligned + bytes, reserved + reserved_bytes - (aligned + bytes));
	return (View){aligned, bytes};
}

/*
 * Puts the HUGE_PAGE_BYTES at this offset into a huge page, for all processes.  That takes
 * milliseconds, during which others wait if they touch the range.  Returns 0, or an errno.
 */
int
view_collapse(View view, Size offset)
{
	return madvise(view.address + offset, HUGE_PAGE_BYTES, MADV_COLLAPSE) == 0 ? 0 : errno;
}

#else

View
view_create(dsm_segment *mapping)
{
	return (View){0};
}

int
view_collapse(View view, Size offset)
{
	return EINVAL;
}

#endif

/* Unmaps the view, if there is one.  Cannot fail. */
void
view_remove(View view)
{
	if (view.address != NULL)
		munmap(view.address, view.bytes);
}
