/*
 * test_damage.c
 *		Damaged memory: shard_verify() names it, and neither that nor shard_read() strays.
 */
#include "harness.h"
#include "store/page.h"
#include "store/index.h"

#define PLAIN_ITEM 1000001
#define CHAINED_ITEM 1000002
#define FREED_ITEM 1000003

/* A shard that has some of everything, with a copy to restore it from. */
typedef struct Sample
{
	Store store;
	Shard *shard;
	uint32_t key_count;
	uint64_t bytes;
	char *copy;
} Sample;

static void
sample_create(Sample *sample, uint64_t bytes)
{
	Store *store = &sample->store;
	NumberedKey space;

	store_create_guarded(store, bytes);
	sample->shard = shard_at(store, 0);
	sample->key_count = bytes / 100;
	for (uint32_t number = 0; number < sample->key_count; number++)
	{
		CHECK_EQUAL(put(store, number, number % 50 ? number % 200 : store->page_bytes), STORE_OK);
		if (number % 3 == 0)
			shard_touch(store, key_for(store, number, &space), NOW);
	}
	CHECK_EQUAL(put(store, FREED_ITEM, 4 * store->page_bytes), STORE_OK);
	CHECK_EQUAL(put(store, CHAINED_ITEM, 3 * store->page_bytes), STORE_OK);
	CHECK_EQUAL(put(store, PLAIN_ITEM, 8), STORE_OK);
	CHECK_EQUAL(drop(store, FREED_ITEM), STORE_OK);
	for (uint32_t number = 0; number < sample->key_count; number += 7)
		drop(store, number);
	check_sound(store);

	sample->bytes = shard_end(store);
	sample->copy = allocate(sample->bytes);
	memcpy(sample->copy, store->memory, sample->bytes);
}

static void
sample_restore(Sample *sample)
{
	memcpy(sample->store.memory, sample->copy, sample->bytes);
}

static void
sample_destroy(Sample *sample)
{
	free(sample->copy);
	store_destroy_guarded(&sample->store);
}

static Record
find_record(const Sample *sample, uint32_t number)
{
	NumberedKey space;
	Record record;

	CHECK(index_find(&sample->store, sample->shard, key_for(&sample->store, number, &space),
					 &record));
	return record;
}

/* A page amid the main queue, with a record that runs into it. */
static Page *
find_inner_page(const Sample *sample)
{
	Page *page = page_at(&sample->store, sample->shard, sample->shard->queues[PAGE_MAIN].head);

	while (page->incoming == 0 || page->bin == NO_BIN)
	{
		CHECK(page->next != 0);
		page = page_at(&sample->store, sample->shard, page->next);
	}
	return page;
}

/* The first bucket with a free slot after its first, which is in use. */
static Bucket *
find_bucket(const Sample *sample)
{
	for (uint32_t number = 0;; number++)
	{
		Bucket *bucket =
			table_bucket(&sample->store, sample->shard, shard_tables(sample->shard), number);

		if (bucket->tags[0] != 0 && bucket->tags[BUCKET_SLOTS - 1] == 0)
			return bucket;
	}
}

static void
check_named(Sample *sample, const char *wanted, int line)
{
	const char *problem = shard_problem(&sample->store, 0);

	if (problem == NULL || strstr(problem, wanted) == NULL)
		fail(__FILE__, line, "wanted \"%s\", got \"%s\"", wanted, problem ? problem : "no problem");
	sample_restore(sample);
}

#define CHECK_NAMED(damage, wanted) ((void) (damage), check_named(&sample, wanted, __LINE__))

static void
verify_names_damage_to_a_shard(void)
{
	Sample sample;
	Shard *shard;

	sample_create(&sample, MB);
	shard = sample.shard;
	CHECK_NAMED(shard->sequence++, "a write was left unfinished");
	CHECK_NAMED(shard->last_version--, "version is ahead");
	CHECK_NAMED(shard->items++, "the count of items");
	CHECK_NAMED(shard->marks++, "the count of marks");
	CHECK_NAMED(shard_fence(&sample.store, shard, 5)->marks[5]++, "the count of marks");
	CHECK_NAMED(shard->queues[PAGE_SMALL].bytes += 8, "a queue's count of bytes");
	CHECK_NAMED(shard->queues[PAGE_MAIN].bytes -= 8, "a queue's count of bytes");
	CHECK_NAMED(shard->queues[PAGE_MAIN].head = shard->queues[PAGE_SMALL].head, "a queue's ends");
	CHECK_NAMED(shard->queues[PAGE_MAIN].open = shard->queues[PAGE_MAIN].head, "a queue's ends");
	CHECK_NAMED(shard->free_pages--, "the count of free pages");
	CHECK_NAMED(shard->free_list = shard->queues[PAGE_MAIN].head, "the free list");
	CHECK_NAMED(shard->fresh_page = UINT32_MAX, "the free list");
	CHECK_NAMED(shard->index_pages++, "a page of the index is lost");
	CHECK_NAMED(shard->garbage_bytes++, "the count of garbage");
	CHECK_NAMED(shard->bin_mask ^= 1, "a garbage list's head");
	CHECK_NAMED(shard->bin_mask |= 1 << GARBAGE_BINS, "a garbage list's head");
	CHECK_NAMED(expiry_level(&sample.store, shard, 1)[3] = 1, "the expiry tree is wrong");
	CHECK_NAMED(expiry_reset(&sample.store, shard), "missing from the expiry tree");
	CHECK_NAMED(expiry_lower(&sample.store, shard, shard->free_list, 1), "a page without items");
	sample_destroy(&sample);
}

static void
verify_names_damage_to_pages(void)
{
	Sample sample;
	Page *page;
	Page *free_page;
	Page *next_free;

	sample_create(&sample, MB);
	page = find_inner_page(&sample);
	free_page = page_at(&sample.store, sample.shard, sample.shard->free_list);
	next_free = page_at(&sample.store, sample.shard, free_page->next);
	CHECK_NAMED(page->live -= 8, "count of live bytes");
	CHECK_NAMED(page->used = UINT16_MAX, "a page's bounds");
	CHECK_NAMED(page_at(&sample.store, sample.shard, sample.shard->queues[PAGE_SMALL].open)->used -=
				8,
				"overrun");
	CHECK_NAMED(page->incoming += 8, "two pages disagree");
	CHECK_NAMED(page->prev = 0, "a queue's links");
	CHECK_NAMED(page->bin = NO_BIN, "garbage list");
	CHECK_NAMED(page->bin_next = UINT32_MAX, "a garbage list's links");
	CHECK_NAMED(free_page->next = UINT32_MAX, "the free list");
	CHECK_NAMED(free_page->next = 0, "free");
	CHECK_NAMED(free_page->next = next_free->next, "free");
	CHECK_NAMED(free_page->next = sample.shard->free_list, "free");
	CHECK_NAMED((sample.shard->free_list = free_page->next, free_page->role = 99), "no valid role");
	CHECK_NAMED((sample.shard->free_list = free_page->next, sample.shard->free_pages--,
				 free_page->role = PAGE_CHAIN),
				"a page of a large value is lost");
	sample_destroy(&sample);
}

static void
verify_names_damage_to_items(void)
{
	Sample sample;
	Record plain;
	Record chained;
	Header *header;
	Chain *chain;

	sample_create(&sample, MB);
	plain = find_record(&sample, PLAIN_ITEM);
	chained = find_record(&sample, CHAINED_ITEM);
	header = record_header(sample.shard, &plain);
	chain = (Chain *) (record_header(sample.shard, &chained) + 1);
	CHECK_NAMED(header->sizes.key_len_less_one = 100, "an item's header");
	CHECK_NAMED(header->sizes.units_less_one = 0, "an item's header");
	CHECK_NAMED(header->state.version = 0, "version");
	CHECK_NAMED(header->sizes.lifetime = TICKS_FOREVER, "only one of a lifetime and a deadline");
	CHECK_NAMED(header->times.deadline = 1, "missing from the expiry tree");
	CHECK_NAMED(record_payload(sample.shard, &plain)[0]++, "index");
	CHECK_NAMED(chain->value_len = UINT32_MAX, "an item's header");
	CHECK_NAMED(chain->value_len = 0, "a large value's length");
	CHECK_NAMED(chain->value_len += sample.store.page_bytes, "chain is broken");
	CHECK_NAMED(chain->value_len -= sample.store.page_bytes, "chain is too long");
	CHECK_NAMED(chain->first_page = sample.shard->free_list, "chain is broken");
	CHECK_NAMED(page_at(&sample.store, sample.shard, chained.chain)->next = chained.chain,
				"chain is too long");

	/* As if the shard had a neighbour, which half of the keys then belong to. */
	CHECK_NAMED(sample.store.geometry.shards = 2, "the wrong shard");
	sample_destroy(&sample);
}

static void
verify_names_damage_to_the_index(void)
{
	Sample sample;
	Table *table;
	Bucket *bucket;

	sample_create(&sample, MB);
	table = shard_tables(sample.shard);
	bucket = find_bucket(&sample);
	CHECK_NAMED(table->page_count = TABLE_MAX_PAGES + 1, "too many pages");
	CHECK_NAMED(table->pages[0] = sample.shard->free_list, "not its own");
	CHECK_NAMED(table->used_slots++, "count of used slots");
	CHECK_NAMED(bucket->tags[0] = bucket->tags[0] % 255 + 1, "does not match its key");
	CHECK_NAMED((bucket->tags[0] = 0, table->used_slots--), "cannot be found through the index");
	CHECK_NAMED(bucket->refs[0] = UINT32_MAX, "outside the queues");
	CHECK_NAMED(bucket->refs[0]++, "an item's header");
	CHECK_NAMED(bucket->passed[0] ^= 1, "overflow count");
	CHECK_NAMED((bucket->tags[BUCKET_SLOTS - 1] = bucket->tags[0],
				 bucket->refs[BUCKET_SLOTS - 1] = bucket->refs[0], table->used_slots++),
				"the count of items");
	sample_destroy(&sample);
}

/* A write between two steps changes the totals, which is no damage. */
static void
verify_bears_writes_between_its_steps(void)
{
	Sample sample;
	VerifyProgress progress = {0};
	const char *problem;

	sample_create(&sample, 2 * MB);
	while (shard_verify(&sample.store, 0, &progress, &problem) == STORE_AGAIN)
		CHECK_EQUAL(put(&sample.store, sample.key_count++, 100000), STORE_OK);
	CHECK(progress.step > 1 && problem == NULL);
	sample_destroy(&sample);
}

/* Overwrites a word with what has the best chance of passing a check. */
static void
scramble_word(Sample *sample, uint64_t *seed)
{
	const Store *store = &sample->store;
	const Table *table = shard_tables((Shard *) sample->copy);
	uint32_t *words = (uint32_t *) store->memory;
	uint32_t pages = store->first_page + store->data_pages;
	uint32_t starts[] = {0, 0, store->pages_at, page_start(store, table->pages[0]), 0};
	uint32_t sizes[] = {store->fences_at, store->uses_at, store->uses_at - store->pages_at,
						store->page_bytes, sample->bytes};
	uint32_t region = random_below(seed, LENGTH_OF(starts));
	uint32_t *word = words + starts[region] / 4 + random_below(seed, sizes[region] / 4);
	uint32_t any = (uint32_t) random_next(seed);
	uint32_t choices[] = {any,
						  0,
						  UINT32_MAX,
						  any % (pages + 2),
						  pages - any % 2,
						  any % sample->bytes & ~7U,
						  sample->bytes - any % 16 * 8,
						  *word ^ 1U << any % 32,
						  *word + any % 3 * 8 - 8,
						  words[any % (sample->bytes / 4)]};

	*word = choices[random_below(seed, LENGTH_OF(choices))];
}

/* Returns whether the read gave a value. */
static bool
read_anything(const Store *store, const StoreKey *key, uint64_t *seed)
{
	static char space[64 * KB];
	uint32_t capacity = random_below(seed, 2) ? sizeof(space) : random_below(seed, 256);
	StoreKey hinted = *key;
	ItemInfo info;
	PlainValue plain;
	StoreStatus status;

	if (random_below(seed, 2))
		prefetch_key(store, &hinted);
	if (shard_read_plain(store, &hinted, 0, space + sizeof(space) - capacity, capacity, &plain))
		CHECK(plain.len <= capacity);
	status = shard_read(store, key, 0, READ_USE, space + sizeof(space) - capacity, capacity, &info);
	if (status == STORE_OK || status == STORE_SHORT)
		CHECK(info.value_len <= store->max_value &&
			  (info.value_len <= capacity) == (status == STORE_OK));
	else
		CHECK(status == STORE_ABSENT || status == STORE_EXPIRED);
	return status == STORE_OK;
}

static void
scrambled_memory_leads_nobody_astray(void)
{
	uint64_t seed = 1;
	uint64_t hits = 0;

	for (uint32_t shape = 0; shape < 4; shape++)
	{
		Sample sample;

		hash_mask = shape == 1 ? UINT64_C(0xf000000000000100) : UINT64_MAX;
		sample_create(&sample, shape < 2 ? 32 * KB : shape == 2 ? 200 * KB : MB);
		for (uint32_t round = 0; round < 32 * MB / sample.bytes; round++)
		{
			NumberedKey space;

			sample_restore(&sample);
			if (round % 16 == 15)
				random_fill(&seed, sample.store.memory, sample.bytes);
			for (uint32_t words = 1 << round % 12; words > 0; words--)
				scramble_word(&sample, &seed);
			sample.shard->sequence = 0;

			for (uint32_t number = 0; number < sample.key_count; number++)
				hits += read_anything(&sample.store, key_for(&sample.store, number, &space), &seed);
			CHECK(shard_problem(&sample.store, 0) != NULL || round % 12 < 8);
		}
		sample_destroy(&sample);
	}
	CHECK_THAT(hits, >, 100000);
}

/* A matching key under any header, at every offset of the last page, whose link leads anywhere. */
static void
forged_records_lead_no_read_astray(void)
{
	for (uint64_t bytes = 32 * KB; bytes <= MB; bytes *= 32)
	{
		uint64_t seed = 1;
		uint64_t hits = 0;
		Store store;
		Shard *shard;
		Bucket *bucket;
		NumberedKey space;
		Probe probe;
		uint32_t last;

		store_create_guarded(&store, bytes);
		shard = shard_at(&store, 0);
		CHECK_EQUAL(put(&store, 0, 0), STORE_OK);
		probe = probe_start(&store, shard, key_for(&store, 0, &space)->hash);
		bucket = table_bucket(&store, shard, probe.table, probe.home);
		last = store.first_page + store.data_pages - 1;

		for (uint32_t round = 0; round < 300000; round++)
		{
			uint32_t rest = 8 + 8 * random_below(&seed, round % 2 ? 12 : store.page_bytes / 8);
			uint32_t ref = page_start(&store, last + 1) - rest;
			uint64_t forged[(MAX_PREFIX + KEY_BYTES) / 8];
			Header *header = (Header *) forged;

			random_fill(&seed, forged, sizeof(forged));
			header->sizes.key_len_less_one = KEY_BYTES - 1;
			header->state.provisional = 0;
			header->sizes.units_less_one >>= random_below(&seed, 8);
			*(Chain *) (header + 1) = (Chain){last - 1 + random_below(&seed, 3),
											  (uint32_t) forged[3] >> random_below(&seed, 32)};
			memcpy((char *) forged + header_prefix(header), space.key.data, KEY_BYTES);
			memcpy(shard_offset(shard, ref), forged, LESSER(sizeof(forged), rest));
			page_at(&store, shard, last)->next = last - 1 + random_below(&seed, 3);
			bucket->refs[0] = ref;
			hits += read_anything(&store, &space.key, &seed);
		}
		CHECK_THAT(hits, >, 10000);
		store_destroy_guarded(&store);
	}
}

static void
ignore_change(void *arg, const StoreKey *key, bool removed)
{
}

/* Whatever damage shard_verify() lets pass, such as to a value, must be safe to work on. */
static void
what_verify_passes_is_harmless(void)
{
	Sample sample;
	Store *store = &sample.store;
	uint64_t seed = 1;
	uint32_t caught = 0;

	sample_create(&sample, 32 * KB);
	store->on_change = ignore_change;
	for (uint32_t round = 0; round < 6000; round++)
	{
		uint32_t progress = 0;

		sample_restore(&sample);
		scramble_word(&sample, &seed);
		if (shard_problem(store, 0) != NULL)
		{
			caught++;
			continue;
		}
		for (uint32_t number = 0; number < 40; number++)
			CHECK_EQUAL(put(store, number * 8, number * 40), STORE_OK);
		check_sound(store);
		CHECK_EQUAL(shard_clear(store, 0, &progress, &(uint64_t){0}), STORE_OK);
		check_empty(store);
	}
	CHECK_THAT(caught, >, 1000);
	sample_destroy(&sample);
}

const Test damage_tests[] = {
	TEST(verify_names_damage_to_a_shard),
	TEST(verify_names_damage_to_pages),
	TEST(verify_names_damage_to_items),
	TEST(verify_names_damage_to_the_index),
	TEST(verify_bears_writes_between_its_steps),
	TEST(what_verify_passes_is_harmless),
	TEST(scrambled_memory_leads_nobody_astray),
	TEST(forged_records_lead_no_read_astray),
	{0},
};
