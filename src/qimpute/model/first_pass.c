// Running the first pass's circuits in turn until a row's registers settle; see first_pass.py.
#include "runtime/kernel.h"

typedef struct {
    int64_t size;
    const double *tops, *offsets, *weights;
    // Null, or per circuit and register the digits that it reads.
    const int32_t *masks;
} Circuits;

// One row's gaps, and what their circuits add up to.
typedef struct {
    int64_t count;
    int32_t *features;
    double *sums;
    // Per pair of gaps: the weight of the first in the circuit of the second.
    double *influence;
} Gaps;

static double sum_of(Circuits circuits, int64_t feature, const double *current) {
    const double *weights = circuits.weights + feature * circuits.size;
    double sum;
    if (circuits.masks) {
        const int32_t *masks = circuits.masks + feature * circuits.size;
        SUM(double, sum, k, circuits.size, weights[k] * ((int32_t)current[k] & masks[k]));
    } else {
        SUM(double, sum, k, circuits.size, weights[k] * current[k]);
    }
    return circuits.offsets[feature] + sum;
}

// Pass a change of one gap's register on to the circuits of the row's gaps.
static void pass_on(Circuits circuits, Gaps gaps, int64_t gap, double before, double after) {
    const double *influence = gaps.influence + gap * gaps.count;
    double *restrict sums = gaps.sums;
    if (!circuits.masks) {
        for (int64_t k = 0; k < gaps.count; k++) sums[k] += influence[k] * (after - before);
        return;
    }
    for (int64_t k = 0; k < gaps.count; k++) {
        int32_t mask = circuits.masks[gaps.features[k] * circuits.size + gaps.features[gap]];
        sums[k] += influence[k] * (((int32_t)after & mask) - ((int32_t)before & mask));
    }
}

static double register_read(double sum, double top, bool folds) {
    if (folds && !(-0.5 * top <= sum && sum <= 1.5 * top)) {
        // The angle has left (0, pi/2), and sin^2 reflects it back.
        double turned = fmod(sum + 0.5 * top, 4 * top);
        sum = 1.5 * top - fabs(turned + (turned < 0 ? 4 * top : 0) - 2 * top);
    }
    return rint(CLIP(sum, 0.0, top));
}

KERNEL settle_registers(int32_t *registers, int64_t n_rows, int64_t size, const bool *is_gap,
                        int64_t n_cells, const int32_t *owners, const int32_t *starts,
                        const double *tops, const double *offsets, const double *weights,
                        const int32_t *masks, bool folds, int64_t max_sweeps, double tolerance) {
    Scratch scratch = {0};
    Circuits circuits = {size, tops, offsets, weights, masks};
    Gaps gaps = {0, TAKE(scratch, int32_t, size + 1), TAKE(scratch, double, size),
                 TAKE(scratch, double, size *size)};
    double *current = TAKE(scratch, double, size);
    if (scratch.has_failed) return release(&scratch, OUT_OF_MEMORY);

    for (int64_t row = 0; row < n_rows; row++, registers += size, is_gap += n_cells) {
        gaps.count = 0;
        for (int64_t k = 0; k < size; k++) {
            int32_t is_unknown = is_gap[owners[k]];
            gaps.features[gaps.count] = k;
            gaps.count += is_unknown;
            current[k] = registers[k] + is_unknown * (starts[k] - registers[k]);
        }
        for (int64_t gap = 0; gap < gaps.count; gap++) {
            gaps.sums[gap] = sum_of(circuits, gaps.features[gap], current);
            const double *own = weights + gaps.features[gap] * size;
            for (int64_t k = 0; k < gaps.count; k++)
                gaps.influence[k * gaps.count + gap] = own[gaps.features[k]];
        }
        bool is_moving = true;
        for (int64_t sweep = 0; sweep < max_sweeps && is_moving; sweep++) {
            is_moving = false;
            for (int64_t gap = 0; gap < gaps.count; gap++) {
                int32_t k = gaps.features[gap];
                double after = register_read(gaps.sums[gap], tops[k], folds);
                pass_on(circuits, gaps, gap, current[k], after);
                is_moving |= fabs(after - current[k]) > tolerance * tops[k];
                current[k] = after;
            }
        }
        for (int64_t gap = 0; gap < gaps.count; gap++)
            registers[gaps.features[gap]] = current[gaps.features[gap]];
    }
    return release(&scratch, 0);
}
