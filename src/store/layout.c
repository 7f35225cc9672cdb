/*
 * layout.c
 *		Works out where a shard's structures lie.
 */
#include "store/layout.h"

/* The most that PostgreSQL can hand back as one datum, with room to spare for headers. */
#define MAX_VALUE_BYTES ((1U << 30) - 2 * STORE_MAX_KEY)

/* Fences take about two bytes for each page, up to 32kB. */
#define PAGES_PER_FENCE 64
#define MAX_FENCES 256

/* Pages are halved until a shard has this many, which keeps its reserve to about 2% of it. */
#define ENOUGH_PAGES 192

/* From this many pages up, giving up two of them costs a shard under 1%. */
#define STAGGER_MIN_PAGES 256

static uint32_t
round_up(uint32_t value, uint32_t unit)
{
	return (value + unit - 1) / unit * unit;
}

/*
 * The cache lines in a shard.  If shards lay a power of two apart, their headers would all compete
 * for one set of the processor's caches, and for one of its TLB.  An odd number of lines prevents
 * the first, and giving up a page the second, where that is a negligible part of the shard.
 */
static uint64_t
stagger(const StoreGeometry *geometry)
{
	const uint64_t page = MAX_PAGE_BYTES / CACHE_LINE;
	uint64_t lines = geometry->bytes / geometry->shards / CACHE_LINE;

	if (geometry->shards > 1 && lines >= STAGGER_MIN_PAGES * page && lines / page % 2 == 0)
		lines = lines / page * page - page + 1;
	return lines - 1 + lines % 2;
}

/*
 * Sets up a handle on geometry->bytes of memory, which starts on a cache line, and touches none of
 * it.  The caller has checked the geometry against the limits in store.h.  The handle evicts, does
 * not slide, and has no hooks.
 */
void
store_open(Store *store, void *memory, const StoreGeometry *geometry)
{
	uint32_t pages;
	uint32_t fences = 1;
	uint32_t at;

	*store = (Store){.memory = memory, .geometry = *geometry, .evict = EVICT_ANY};

	store->stride = stagger(geometry) * CACHE_LINE;

	store->page_shift = MAX_PAGE_SHIFT;
	while (store->page_shift > MIN_PAGE_SHIFT && store->stride >> store->page_shift < ENOUGH_PAGES)
		store->page_shift--;
	store->page_bytes = 1U << store->page_shift;
	pages = (uint32_t) (store->stride >> store->page_shift);

	store->table_count = (pages + TABLE_SHARE - 1) / TABLE_SHARE;
	while (fences < pages / PAGES_PER_FENCE && fences < MAX_FENCES)
		fences *= 2;
	store->fence_mask = fences - 1;

	at = sizeof(Shard) + store->table_count * sizeof(Table);
	store->fences_at = at;
	at += fences * sizeof(Fence);

	/* The expiry tree has a leaf for each page, and levels above until one has a single group. */
	for (uint32_t nodes = pages;; nodes = round_up(nodes, EXPIRY_FANOUT) / EXPIRY_FANOUT)
	{
		store->expiry_at[store->expiry_levels++] = at;
		at += round_up(nodes, EXPIRY_FANOUT) * sizeof(Ticks);
		if (nodes <= EXPIRY_FANOUT)
			break;
	}
	store->expiry_at[store->expiry_levels] = at;

	store->pages_at = at;
	at += round_up(pages * sizeof(Page), CACHE_LINE);
	store->uses_at = at;
	at += pages * (store->page_bytes / (USES_PER_BYTE * MIN_RECORD));

	store->first_page = round_up(at, store->page_bytes) / store->page_bytes;
	store->data_pages = pages - store->first_page;
	store->last_ref = pages * store->page_bytes - MIN_RECORD;

	/* Even in the smallest shard, the other half holds the longest key, index and reserve. */
	store->max_value = LESSER(store->data_pages / 2 * store->page_bytes, MAX_VALUE_BYTES);
}
