/*
 * call.h
 *		A call of a cached function.
 */
#ifndef PARTMAP_MEMO_CALL_H
#define PARTMAP_MEMO_CALL_H

#include "fmgr.h"

extern Datum memo_call(FunctionCallInfo call);

#endif
