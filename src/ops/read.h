/*
 * read.h
 *		Operations that read one item.
 */
#ifndef PARTMAP_OPS_READ_H
#define PARTMAP_OPS_READ_H

#include "ops/key.h"
#include "ops/status.h"

/* Where a value is copied to.  With "data" NULL, only the item's metadata is read. */
typedef struct ValueBuffer
{
	char *data;
	Size capacity;
} ValueBuffer;

extern OpStatus op_read(Attachment *attachment, MapKey *key, int flags, ValueBuffer buffer,
						ItemInfo *info);
extern OpStatus op_get(Attachment *attachment, MapKey *key, int flags, ValueBuffer buffer,
					   uint32 *len);
extern OpStatus op_peek(Attachment *attachment, MapKey *key, ValueBuffer buffer, uint32 *len);

#endif
