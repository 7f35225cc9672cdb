/*
 * Loading against invalidation: src/fetch/fetch.c against src/fetch/pending.c, on one key.
 *
 * A fetch must give a committed version of the row, no older than the one that was visible when it
 * began.  Meanwhile the map gets its first segment and is moved to a second, and other keys may push
 * out the item or its lease.  When all is over no mark may be left.
 *
 * What happens under one hold of a shard's lock is atomic here, and so is a validated read, which
 * read.pml justifies.  A clear does to every key what a delete does to one.  The load lock is left
 * out: it saves work, and the promise must not depend on it.
 */
/* must fail with: NO_REVOKE NO_GENERATION_CHECK NO_SEGMENT_CHECK SNAPSHOT_FIRST WRITER_FILLS */
/* must fail with: NO_MARK NO_GATE NO_MIRRORING NO_UNMARK_AT_ABORT */

#define WRITERS 2
#define READERS 2

/* Committed versions of the row count from 1. */
#define ABSENT 0
#define UNCOMMITTED 99

#define NO_LEASE 0

#define FIRST 0
#define SECOND 1
#define NO_SEGMENT 2

byte row = 1;
bool row_locked;

byte item[2];
byte lease[2]; /* its serial number, or NO_LEASE */
byte last_serial[2];
byte generation[2];
byte marks[2];

byte segment = NO_SEGMENT;
bool mirroring; /* changes to the first segment are mirrored in the second */
byte commits_at_gate;
byte finished;

inline put(where, version)
{
	item[where] = version;
#ifdef NO_MIRRORING
	skip
#else
	item[SECOND] = (where == FIRST && mirroring -> version : item[SECOND])
#endif
}

inline take_lease()
{
	atomic {
		segment != NO_SEGMENT ->
		if
		:: lease[segment] == NO_LEASE -> last_serial[segment]++; lease[segment] = last_serial[segment]
		:: else
		fi;
		my_segment = segment;
		my_lease = lease[segment];
		my_generation = generation[segment]
	}
}

#ifdef NO_GENERATION_CHECK
#define SAME_GENERATION true
#else
#define SAME_GENERATION (generation[segment] == my_generation)
#endif

#ifdef NO_SEGMENT_CHECK
#define SAME_SEGMENT true
#else
#define SAME_SEGMENT (segment == my_segment)
#endif

active [READERS] proctype reader()
{
	byte visible, result, my_lease, my_generation, my_segment;

	visible = row;
	atomic {
		if
		:: segment != NO_SEGMENT && marks[segment] == 0 -> result = item[segment]
		:: else
		fi
	}
	if
	:: result == ABSENT ->
#ifdef SNAPSHOT_FIRST
		result = row;
		take_lease();
#else
		take_lease();
		result = row;
#endif
		atomic {
			if
			:: SAME_SEGMENT && (lease[segment] == my_lease || SAME_GENERATION) ->
				lease[segment] = (lease[segment] == my_lease -> NO_LEASE : lease[segment]);
				if
				:: item[segment] == ABSENT -> put(segment, result)
				:: else
				fi
			:: else
			fi;
			my_lease = 0; my_generation = 0; my_segment = 0 /* fewer states */
		}
	:: else
	fi;
	atomic { assert(result >= visible && result != UNCOMMITTED); finished++ }
}

#ifdef NO_MARK
#define MARK 0
#else
#define MARK 1
#endif

active [WRITERS] proctype writer()
{
	byte attached;

	atomic { !row_locked -> row_locked = true }
#ifdef WRITER_FILLS
	atomic { segment != NO_SEGMENT -> put(segment, UNCOMMITTED) }
#endif

	/* Before the commit. */
	commits_at_gate++;
	attached = segment;
	atomic {
		if
		:: attached != NO_SEGMENT -> marks[attached] = marks[attached] + MARK
		:: else
		fi
	}

	/* The next writer need not wait for this one's callback. */
	if
	:: atomic { row++; row_locked = false };
		atomic {
			if
			:: attached != NO_SEGMENT ->
				put(attached, ABSENT);
#ifndef NO_REVOKE
				lease[attached] = NO_LEASE;
#endif
				generation[attached]++;
				marks[attached] = marks[attached] - MARK
			:: else
			fi
		}
	:: row_locked = false;
#ifndef NO_UNMARK_AT_ABORT
		atomic {
			if
			:: attached != NO_SEGMENT -> marks[attached] = marks[attached] - MARK
			:: else
			fi
		}
#endif
	fi;
	atomic { commits_at_gate--; finished++ }
}

#ifdef NO_GATE
#define GATE_IS_FREE true
#else
#define GATE_IS_FREE (commits_at_gate == 0)
#endif

active proctype builder()
{
	atomic { GATE_IS_FREE -> segment = FIRST }
	atomic { mirroring = true; item[SECOND] = item[FIRST] }
	atomic { GATE_IS_FREE -> segment = SECOND; mirroring = false }
}

active proctype evictor()
{
	if
	:: atomic { segment != NO_SEGMENT -> put(segment, ABSENT) }
	:: atomic { segment != NO_SEGMENT -> lease[segment] = NO_LEASE }
	fi
}

/* Stands for any later fetch that hits, at any moment. */
active proctype observer()
{
end:
	if
	:: atomic { segment != NO_SEGMENT && marks[segment] == 0 && item[segment] != ABSENT ->
			assert(item[segment] == row) }
	:: atomic { finished == READERS + WRITERS -> assert(marks[FIRST] + marks[SECOND] == 0) }
	fi
}
