/*
 * view.c
 *		A second mapping of a DSM segment, at an address where huge pages can back it.
 *
 * Linux can replace a range of shared memory by a transparent huge page on request (MADV_COLLAPSE,
 * from 6.1), whatever the system's policy for them is.  Both that and the use of such a page need
 * an address that is a multiple of its size, and PostgreSQL maps segments anywhere.
 */
#include "postgres.h"

#include <sys/mman.h>
#include <unistd.h>

#include "storage/dsm_impl.h"

#include "shmem/dsm_space.h"
#include "shmem/view.h"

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
