/*
 * build.h
 *		Makes the segments of maps.
 */
#ifndef PARTMAP_LIFECYCLE_BUILD_H
#define PARTMAP_LIFECYCLE_BUILD_H

#include "catalog/handle.h"

/* What a map's first segment is to hold from the start. */
typedef struct SegmentContent
{
	StoreGeometry geometry; /* its secret is used in any case */
	bool keep_geometry;     /* use the rest too, whatever the options say */

	/* Runs while nobody else can reach the segment.  If it returns false, that is given up. */
	bool (*fill)(void *arg, const Segment *segment);
	void *arg;
} SegmentContent;

extern SegmentPlan build_plan(const Map *map, const Segment *existing);
extern void build_keep_shards(Map *map, const StoreGeometry *geometry);
extern bool build_keeps_all(const Map *map, const StoreGeometry *from, const StoreGeometry *to);
extern void build_preview_store(const Map *map, Store *store);
extern bool build_segment(Map *map);
extern bool build_segment_with(Map *map, const SegmentContent *content);
extern void build_await_peer(void);
extern void build_first_segment(Map *map);
extern dsm_segment *build_server_segment(Size bytes, const char *purpose, SegmentSlot **made);
extern Segment *build_server_store(SegmentPlan plan, const char *purpose);

#endif
