/* The course's machine: 128 MiB of memory. */
#ifndef CHECK_PMM_TRIAL_COURSE_H
#define CHECK_PMM_TRIAL_COURSE_H

#define LAB_PAGES     32768UL
#define LAB_PAGE_SIZE 4096UL
#define LAB_RAM_START 0x80000000UL /* the physical address of the first page */

/* What a lab 2 kernel has left of 128 MiB. A smaller or larger kernel shifts the start a little. */
#define COURSE_START 870
#define COURSE_PAGES (LAB_PAGES - COURSE_START)

#endif
