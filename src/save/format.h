/*
 * format.h
 *		The format of a saved file, which docs/internals-saving.md describes.
 *
 * This module uses nothing of PostgreSQL's, so that it can be fuzzed as a plain program.  The
 *caller supplies the buffers and does the I/O.  Readers and writers own nothing, so a callback may
 *jump out.
 */
#ifndef PARTMAP_SAVE_FORMAT_H
#define PARTMAP_SAVE_FORMAT_H

#include "store/hash.h"
#include "store/store.h"

/* Version 1, as in test/data/format_1.map, is the same without collections. */
#define SAVE_FORMAT_VERSION 2

#define SAVE_HEADER_BYTES 76

typedef struct SaveHeader
{
	/* The map, as in its MapIdentity. */
	uint32_t relation;
	uint64_t incarnation;
	uint64_t format;

	uint64_t voucher;      /* see files.c */
	uint64_t last_version; /* the highest that the map had given out */
	StoreGeometry geometry;
} SaveHeader;

extern void save_header_encode(const SaveHeader *header, char *bytes);
extern const char *save_header_decode(const char *bytes, size_t len, SaveHeader *header);

/* The most that an item takes beside its key and value.  No buffer may be smaller. */
#define STREAM_MAX_PREFIX 48

typedef struct StreamWriter
{
	/* Set these, zero the rest, and call stream_write_begin(). */
	bool (*write)(void *arg, const char *bytes, size_t len); /* all of them, or false */
	void *arg;
	char *buffer;
	size_t capacity;

	bool failed; /* once "write" has failed, it is not called again */
	uint64_t items;

	/* Private. */
	size_t used;
	XXH64_state_t checksum;
} StreamWriter;

extern void stream_write_begin(StreamWriter *writer);
extern void stream_write_item(StreamWriter *writer, const char *key, uint32_t key_len,
							  const ItemInfo *info);
extern void stream_write_bytes(StreamWriter *writer, const char *bytes, size_t len);
extern bool stream_write_end(StreamWriter *writer);

/* It points into the reader's buffer. */
typedef struct StreamItem
{
	const char *key;
	uint32_t key_len;
	const char *value;
	ItemInfo info;
} StreamItem;

typedef struct StreamReader
{
	/* Set these, zero the rest, and call stream_read_begin(). */
	size_t (*read)(void *arg, char *bytes, size_t len); /* up to len bytes; 0 at the end */
	char *(*enlarge)(char *buffer, size_t capacity);    /* as realloc(), but never NULL */
	void *arg;
	char *buffer;
	size_t capacity;
	uint32_t max_value; /* items with longer values are skipped, so the buffer stays bounded */

	uint64_t items; /* so far, with the skipped ones */
	uint64_t skipped;
	const char *problem; /* a sentence, once the stream has turned out to be damaged */

	/* Private.  The bytes before "start" are done with, and not yet in the checksum. */
	size_t start;
	size_t end;
	XXH64_state_t checksum;
} StreamReader;

extern void stream_read_begin(StreamReader *reader);
extern int stream_read_items(StreamReader *reader, StreamItem *items, int most);

#endif
