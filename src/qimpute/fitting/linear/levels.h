// Labels with too many levels for a feature each: one-way random effects, with variances by
// moments.
#pragma once

#include "runtime/kernel.h"

typedef struct {
    // Per row; negative where no level applies.
    const int32_t *codes;
    int64_t n_levels;
    // Per level: its angle, and that angle's standard deviation.
    double *angles, *deviations;
} Levels;

static void add_levels(Levels levels, int64_t n_rows, double sign, double *theta) {
    for (int64_t i = 0; i < n_rows; i++)
        if (levels.codes[i] >= 0) theta[i] += sign * levels.angles[levels.codes[i]];
}

// Give each level a shrunken mean of the residuals, and return the degrees of freedom spent.
// `spare` has room for two numbers per level.
static double fit_levels(Levels levels, int64_t n_rows, const double *residuals,
                         const double *weights, double *spare) {
    double *sums = levels.angles, *counts = spare, *usual = spare + levels.n_levels, squares = 0;
    for (int64_t k = 0; k < levels.n_levels; k++) sums[k] = counts[k] = usual[k] = 0;
    for (int64_t i = 0; i < n_rows; i++) {
        int32_t k = levels.codes[i];
        if (k < 0) continue;
        sums[k] += weights[i] * residuals[i];
        counts[k] += weights[i];
        usual[k] += weights[i] * weights[i];
        squares += weights[i] * residuals[i] * residuals[i];
    }
    // A level's mean has the variance `within * usual / counts`; without weights `usual` is 1.
    double count = 0, n_seen = 0, between_squares = 0, within = 0, between = 0, freedom = 0;
    for (int64_t k = 0; k < levels.n_levels; k++) {
        if (!counts[k]) continue;
        count += counts[k];
        n_seen += usual[k] /= counts[k];
        between_squares += sums[k] * sums[k] / counts[k];
    }
    if (count > n_seen + 1e-6) {
        within = MAX(squares - between_squares, 0) / (count - n_seen);
        between = (between_squares - n_seen * within) / count;
    }
    for (int64_t k = 0; k < levels.n_levels; k++) {
        bool is_told = counts[k] && between > 1e-15;
        double shrinking = is_told ? 1 / (counts[k] + usual[k] * within / between) : 0;
        levels.angles[k] = sums[k] * shrinking;
        levels.deviations[k] = sqrt(usual[k] * within * shrinking);
        freedom += usual[k] * counts[k] * shrinking;
    }
    return freedom;
}
