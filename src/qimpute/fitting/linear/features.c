// From signals to centred features; see ridge.py.
#include "runtime/kernel.h"

// Feature k is `scales[k]` times its signal, which `reads` names, or else times the bit
// `lows[k] <= signal <= highs[k]`.
KERNEL centre_features(const int32_t *signals, int64_t n_rows, int64_t n_features,
                       const int32_t *reads, const int32_t *widths, const int32_t *lows,
                       const int32_t *highs, const double *scales, const double *row_weights,
                       double n_effective, float *restrict lines, double *means) {
    for (int64_t k = 0; k < n_features; k++, lines += n_rows) {
        const int32_t *values = signals + reads[k] * n_rows;
        int32_t low = lows[k], high = highs[k];
        if (widths[k])
            for (int64_t i = 0; i < n_rows; i++) lines[i] = values[i];
        else
            for (int64_t i = 0; i < n_rows; i++)
                lines[i] = (low <= values[i]) & (values[i] <= high);
        double sum, scale = scales[k];
        if (row_weights)
            SUM(double, sum, i, n_rows, row_weights[i] * lines[i]);
        else
            SUM(double, sum, i, n_rows, lines[i]);
        double mean = sum / n_effective;
        for (int64_t i = 0; i < n_rows; i++) lines[i] = (lines[i] - mean) * scale;
        means[k] = mean * scale;
    }
    return 0;
}
