// See lookups.py.
#include "runtime/kernel.h"

KERNEL pick_cells(const int32_t *matrix, int64_t n_lines, int64_t length, const int64_t *lines,
                  int64_t n_picked, const int64_t *restrict rows, int64_t n_rows,
                  int32_t *restrict picked) {
    bool is_outside = false;
    for (int64_t i = 0; i < n_rows; i++) is_outside |= (uint64_t)rows[i] >= (uint64_t)length;
    for (int64_t k = 0; k < n_picked; k++) {
        int64_t index = lines ? lines[k] : k;
        if (is_outside || index < 0 || index >= n_lines) return OUT_OF_RANGE;
        const int32_t *line = matrix + index * length;
#pragma GCC unroll 4
        for (int64_t i = 0; i < n_rows; i++) picked[k * n_rows + i] = line[rows[i]];
    }
    return 0;
}

// Several binary searches halve their ranges in step, which leaves no branch to guess wrongly.
KERNEL count_below(const double *ascending, int64_t length, const double *values, int64_t n_values,
                   bool or_equal, int32_t *restrict counts) {
    enum { AT_ONCE = 64 };
    for (int64_t start = 0; start < n_values; start += AT_ONCE) {
        int64_t n = MIN(AT_ONCE, n_values - start);
        const double *own = values + start;
        int32_t *found = counts + start;
        for (int64_t i = 0; i < n; i++) found[i] = 0;
        // The count is one of the `left` numbers that begin at `found`.
        for (int64_t left = length + 1; left > 1; left -= left / 2) {
            int32_t half = left / 2;
            const double *middle = ascending + half - 1;
            if (or_equal)
                for (int64_t i = 0; i < n; i++) found[i] += half & -(middle[found[i]] <= own[i]);
            else
                for (int64_t i = 0; i < n; i++) found[i] += half & -(middle[found[i]] < own[i]);
        }
        for (int64_t i = 0; i < n; i++) found[i] = isnan(own[i]) ? -1 : found[i];
    }
    return 0;
}
