/*
 * buffer.h
 *		Bytes on their way from or to a client, counted against a budget.
 */
#ifndef PARTMAP_RESP_WIRE_BUFFER_H
#define PARTMAP_RESP_WIRE_BUFFER_H

#include "resp/wire/slice.h"

/* What all buffers of a process may take together. */
typedef struct BufferBudget
{
	size_t used;
	size_t limit;
	size_t each; /* the most that one buffer may hold */

	/* Frees other buffers than the one that is growing.  False if it will not. */
	bool (*make_room)(size_t wanted);
} BufferBudget;

extern BufferBudget buffer_budget;

/* All zeroes is an empty buffer.  Its bytes are those from "start" to "end". */
typedef struct ByteBuffer
{
	char *data;
	size_t start;
	size_t end;
	size_t capacity;
	bool borrowed; /* the memory is not its own, and is not counted */
	bool refused;  /* it could not grow, so bytes are missing; the caller resets this */
	bool fixed;    /* for now it may not grow, as its user holds a lock */
} ByteBuffer;

extern bool buffer_grow(ByteBuffer *buffer, size_t room);
extern void buffer_borrow(ByteBuffer *buffer, char *memory, size_t capacity);
extern bool buffer_settle(ByteBuffer *buffer);
extern void buffer_free(ByteBuffer *buffer);

static inline size_t
buffer_length(const ByteBuffer *buffer)
{
	return buffer->end - buffer->start;
}

static inline size_t
buffer_room(const ByteBuffer *buffer)
{
	return buffer->capacity - buffer->end;
}

/* What the buffer takes of the budget. */
static inline size_t
buffer_cost(const ByteBuffer *buffer)
{
	return buffer->borrowed ? 0 : buffer->capacity;
}

static inline Slice
buffer_bytes(const ByteBuffer *buffer)
{
	return (Slice){buffer->data != NULL ? buffer->data + buffer->start : "", buffer_length(buffer)};
}

/* Where the next bytes go.  Room must have been reserved. */
static inline char *
buffer_tail(const ByteBuffer *buffer)
{
	return buffer->data + buffer->end;
}

/* Makes room at the tail, which may move the bytes.  Failing that, sets "refused". */
static inline bool
buffer_reserve(ByteBuffer *buffer, size_t room)
{
	return __builtin_expect(buffer_room(buffer) >= room, 1) || buffer_grow(buffer, room);
}

/* Adds all the bytes, or else none and sets "refused". */
static inline void
buffer_append(ByteBuffer *buffer, const void *data, size_t len)
{
	if (len > 0 && buffer_reserve(buffer, len))
	{
		memcpy(buffer_tail(buffer), data, len);
		buffer->end += len;
	}
}

/* Drops bytes from the front.  They stay in place until the buffer next grows or settles. */
static inline void
buffer_consume(ByteBuffer *buffer, size_t len)
{
	buffer->start += len;
}

/* Goes back to an earlier length, and forgets a refusal. */
static inline void
buffer_truncate(ByteBuffer *buffer, size_t len)
{
	buffer->end = buffer->start + len;
	buffer->refused = false;
}

#endif
