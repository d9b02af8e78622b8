#include "tests/kernel/tests.h"

const struct test kernel_tests[] = {
    {"paging.image-permissions", test_image_permissions},
    {"paging.direct-map", test_direct_map},
    {"paging.map-protect-unmap", test_map_protect_unmap},
    {"paging.large-pages", test_large_pages},
    {"paging.bad-requests", test_bad_mappings},
    {"paging.shootdown", test_shootdown},
    {"paging.fail-nth", test_tables_fail_nth},
    {"vmalloc.basics", test_vmalloc},
    {"vmalloc.too-much", test_vmalloc_too_much},
    {"vmalloc.all-harts", test_vmalloc_on_all_harts},
    {"vmalloc.fail-nth", test_vmalloc_fail_nth},
    {"harts.stack-guards", test_stack_guards},
    {"harts.offline-under-stress", test_offline_under_stress},
    {"machine.nearest-node", test_nearest_node},
    {"machine.write-every-page", test_write_every_page},
    {NULL, NULL},
};
