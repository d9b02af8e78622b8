/*
 * The whole allocator, and the one file of mm/ that a kernel compiles. Each file uses only those
 * above it in this list. They share one scope here, so their static names must differ.
 */
/* NOLINTBEGIN(bugprone-suspicious-include) */
/* clang-format off */
#include "mm/frames/bank.c"
#include "mm/frames/free_map.c"
#include "mm/frames/misuse.c"
#include "mm/frames/holder.c"

#include "mm/zones/buddy.c"
#include "mm/zones/fit.c"
#include "mm/zones/best_fit.c"
#include "mm/zones/first_fit.c"
#include "mm/zones/next_fit.c"
#include "mm/zones/policy.c"
#include "mm/zones/blocks.c"
#include "mm/zones/zone.c"
#include "mm/zones/nodes.c"
#include "mm/zones/search.c"

#include "mm/pages/poison.c"
#include "mm/pages/bins.c"
#include "mm/pages/supply.c"
#include "mm/pages/drain.c"
#include "mm/pages/hooks.c"
#include "mm/pages/attempt.c"
#include "mm/pages/move.c"
#include "mm/pages/window.c"
#include "mm/pages/compact.c"
#include "mm/pages/lend.c"
#include "mm/pages/serve.c"
#include "mm/pages/calls.c"
#include "mm/pages/references.c"

#include "mm/objects/seal.c"
#include "mm/objects/red_zone.c"
#include "mm/objects/registry.c"
#include "mm/objects/slab.c"
#include "mm/objects/magazine.c"
#include "mm/objects/checked.c"
#include "mm/objects/large.c"
#include "mm/objects/kmalloc.c"
#include "mm/objects/named.c"

#include "mm/whole/layout.c"
#include "mm/whole/assemble.c"
#include "mm/whole/init.c"
#include "mm/whole/add.c"
#include "mm/whole/stats.c"
#include "mm/whole/check.c"
#include "mm/whole/leaks.c"
/* clang-format on */
/* NOLINTEND(bugprone-suspicious-include) */
