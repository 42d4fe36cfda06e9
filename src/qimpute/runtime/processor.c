// Which of the built libraries this processor can run.
#include "runtime/kernel.h"

#ifdef __x86_64__
#include <cpuid.h>

KERNEL has_avx2(void) {
    unsigned a, b, c, d;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_OSXSAVE) || !(c & bit_AVX)) return false;
    // The operating system, too, must keep the wide registers between threads.
    __asm__("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    return (a & 6) == 6 && __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & bit_AVX2);
}
#else
KERNEL has_avx2(void) { return false; }
#endif
