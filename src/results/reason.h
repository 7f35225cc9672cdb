/*
 * reason.h
 *		Why a call was no hit.
 */
#ifndef PARTMAP_RESULTS_REASON_H
#define PARTMAP_RESULTS_REASON_H

typedef enum Reason
{
	REASON_NONE, /* a result had yet to be stored */
	REASON_INACTIVE,
	REASON_UNSETTLED,
} Reason;

extern const char *reason_explain(Reason reason, const char *detail);

#endif
