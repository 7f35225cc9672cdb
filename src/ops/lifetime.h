/*
 * lifetime.h
 *		Operations on one item's lifetime.
 */
#ifndef PARTMAP_OPS_LIFETIME_H
#define PARTMAP_OPS_LIFETIME_H

#include "ops/key.h"
#include "ops/status.h"

extern OpStatus op_touch(Attachment *attachment, MapKey *key);
extern OpStatus op_set_lifetime(Attachment *attachment, MapKey *key, Ticks lifetime);
extern OpStatus op_persist(Attachment *attachment, MapKey *key);

#endif
