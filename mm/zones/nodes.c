#include "mm/zones/nodes.h"

struct mm_state mm_state;
