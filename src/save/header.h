/*
 * header.h
 *		The header of a saved file.  docs/internals-saving.md describes the format.
 *
 * This module and stream.c are the whole format.  They use nothing of PostgreSQL's, so that they
 * can be fuzzed as a plain program.
 */
#ifndef PARTMAP_SAVE_HEADER_H
#define PARTMAP_SAVE_HEADER_H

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

#endif
