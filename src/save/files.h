/*
 * files.h
 *		Where saved maps lie on disk, and whether a file may still be loaded.
 */
#ifndef PARTMAP_SAVE_FILES_H
#define PARTMAP_SAVE_FILES_H

#include "access/transam.h"
#include "nodes/pg_list.h"

#include "save/format.h"

/* The paths for one map, relative to the data directory. */
typedef struct SavePaths
{
	char database[MAXPGPATH];
	char directory[MAXPGPATH];
	char file[MAXPGPATH];
	char voucher[MAXPGPATH];
} SavePaths;

typedef enum SavedState
{
	SAVED_ABSENT,
	SAVED_STALE, /* the map may have changed since it was written */
	SAVED_DAMAGED,
	SAVED_VALID, /* as far as its header tells, it can be loaded */
} SavedState;

/* The saved file of a map of this database. */
typedef struct SavedFile
{
	SavePaths paths;
	SavedState state;
	const char *problem; /* a sentence, for SAVED_DAMAGED */
	SaveHeader header;   /* for SAVED_VALID */
} SavedFile;

extern void saved_file_paths(SavePaths *paths, Oid database, Oid tablespace, Oid relation);
extern bool saved_path_exists(const char *path);
extern void saved_file_advance_date(void);
extern bool saved_file_create_voucher(const SavePaths *paths, uint64 *identity);
extern void saved_file_void_unless_aborted(const SavedFile *file, FullTransactionId xid);
extern void saved_file_remove(const SavePaths *paths, int elevel);

extern void saved_file_inspect(SavedFile *file, Oid relation);
extern List *saved_file_list(void);
extern void saved_file_remove_unvouched(void);

#endif
