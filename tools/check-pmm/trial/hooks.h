/*
 * What the file under test reaches of the checker, through lab.c and the headers in ucore/. Like
 * lab.h it uses plain C types. watch.c defines these.
 */
#ifndef CHECK_PMM_TRIAL_HOOKS_H
#define CHECK_PMM_TRIAL_HOOKS_H

/* Recursive, since a manager may call the global alloc_pages. */
void watch_lock(void);
void watch_unlock(void);
/* memcpy is about to read these bytes. */
void watch_copy(const void *from, unsigned long size);
int watch_print(const char *format, __builtin_va_list arguments);
__attribute__((noreturn)) void watch_panic(const char *format, __builtin_va_list arguments);

#endif
