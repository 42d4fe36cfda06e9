// What all kernels share. kernels.py says how they are called.
//
// A matrix is a row of lines, one for each signal or feature, with an entry per row of the table.
// Loops along a line are written so that the compiler turns them into vector instructions.
#pragma once

#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

// A kernel returns a count, or one of the failures.
#ifdef _WIN32
#define KERNEL __declspec(dllexport) int64_t
#else
#define KERNEL __attribute__((visibility("default"))) int64_t
#endif
enum { OUT_OF_MEMORY = -1, OUT_OF_RANGE = -2 };

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define CLIP(value, low, high) MIN(MAX(value, low), high)
#define PI 3.14159265358979323846

// A long sum is kept in so many parts, in the same order whatever the processor's vectors hold.
enum { LANES = 16 };

// Sets `total` to the sum of `term`, an expression in `i`, over 0 <= i < n.
#define SUM(type, total, i, n, term)                                                               \
    do {                                                                                           \
        type lanes_[LANES] = {0};                                                                  \
        int64_t start_ = 0;                                                                        \
        for (; start_ + LANES <= (n); start_ += LANES)                                             \
            for (int lane_ = 0; lane_ < LANES; lane_++) {                                          \
                int64_t i = start_ + lane_;                                                        \
                lanes_[lane_] += (term);                                                           \
            }                                                                                      \
        type sum_ = 0;                                                                             \
        for (int64_t i = start_; i < (n); i++) sum_ += (term);                                     \
        for (int lane_ = 0; lane_ < 4; lane_++)                                                    \
            sum_ +=                                                                                \
                (lanes_[lane_] + lanes_[lane_ + 4]) + (lanes_[lane_ + 8] + lanes_[lane_ + 12]);    \
        (total) = sum_;                                                                            \
    } while (0)

// A kernel's temporary arrays. It takes them all, checks `has_failed` once, and releases them.
typedef struct {
    void *newest;
    bool has_failed;
} Scratch;

#define TAKE(scratch, type, count) ((type *)take_bytes(&(scratch), sizeof(type) * (count)))

static inline void *take_bytes(Scratch *scratch, size_t size) {
    void **block = malloc(size + 2 * sizeof(void *));
    scratch->has_failed |= !block;
    if (!block) return NULL;
    block[0] = scratch->newest;
    scratch->newest = block;
    return block + 2;
}

// Passes `result` on, for the kernel to return.
static inline int64_t release(Scratch *scratch, int64_t result) {
    while (scratch->newest) {
        void **block = scratch->newest;
        scratch->newest = block[0];
        free(block);
    }
    return result;
}
