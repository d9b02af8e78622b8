/* The check for a test that cannot go on after a failure. The suite, which can, has CHECK. */
#ifndef TESTS_REQUIRE_H
#define TESTS_REQUIRE_H

#define REQUIRE(condition) ((condition) ? (void)0 : require_failed(#condition, __FILE__, __LINE__))

/* Ends the program. Link require.c for it, or define it if there is more to tell. */
_Noreturn void require_failed(const char *text, const char *file, int line);

#endif
