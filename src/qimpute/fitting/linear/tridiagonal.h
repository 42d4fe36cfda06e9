// A symmetric matrix as G = Q T Q', with Q orthogonal and T tridiagonal (Householder's method).
//
// For any penalty p, (T + p I) is then solved and has its determinant in a number of steps that
// grows only with its size. Eigenvalues would serve too, but cost ten times as much to find.
#pragma once

#include "runtime/kernel.h"

typedef struct {
    int64_t size;
    // Row k holds, after its first k + 1 entries, the v of the reflection I - v v'.
    double *reflections;
    // T[k, k] and T[k, k + 1].
    double *diagonal, *beside;
} Tridiagonal;

static inline double dot(const double *a, const double *b, int64_t count) {
    double sum;
    SUM(double, sum, i, count, a[i] * b[i]);
    return sum;
}

// `form.reflections` holds G to begin with. `spare` has room for one row.
static void reduce(Tridiagonal form, double *restrict spare) {
    for (int64_t k = 0, size = form.size; k < size; k++) {
        int64_t n = size - k - 1;
        double *v = form.reflections + k * size + k + 1, length = sqrt(dot(v, v, n));
        form.diagonal[k] = v[-1];
        form.beside[k] = 0;
        if (length < 1e-100) continue;
        form.beside[k] = v[0] > 0 ? -length : length;
        double scale = 1 / sqrt(length * (length + fabs(v[0])));
        v[0] -= form.beside[k];
        for (int64_t i = 0; i < n; i++) v[i] *= scale, spare[i] = 0;
        // The rest, A, becomes A - v w' - w v', where w = A v - (v' A v / 2) v.
        double *rest = v + size;
        for (int64_t i = 0; i < n; i++)
            for (int64_t j = 0; j < n; j++) spare[j] += v[i] * rest[i * size + j];
        double half = dot(v, spare, n) / 2;
        for (int64_t i = 0; i < n; i++) spare[i] -= half * v[i];
        for (int64_t i = 0; i < n; i++) {
            double *restrict row = rest + i * size, v_i = v[i], w_i = spare[i];
            for (int64_t j = 0; j < n; j++) row[j] -= v_i * spare[j] + w_i * v[j];
        }
    }
}

// Multiply a vector by Q' or, to go `back`, by Q.
static void rotate(Tridiagonal form, double *vector, bool back) {
    for (int64_t step = 0; step < form.size; step++) {
        int64_t k = back ? form.size - 1 - step : step, n = form.size - k - 1;
        const double *v = form.reflections + k * form.size + k + 1;
        double along = dot(v, vector + k + 1, n);
        for (int64_t i = 0; i < n; i++) vector[k + 1 + i] -= along * v[i];
    }
}

// One over each pivot of eliminating T + p I from the top. Only rounding could make a pivot
// less than p.
static void find_pivots(Tridiagonal form, double penalty, double *inverse_pivots) {
    double removed = 0;
    for (int64_t k = 0; k < form.size; k++) {
        inverse_pivots[k] = 1 / (penalty + MAX(form.diagonal[k] - removed, 0));
        removed = form.beside[k] * form.beside[k] * inverse_pivots[k];
    }
}

// The trace of T / (T + p I), from the pivots of eliminating from either end.
static double freedom_of(Tridiagonal form, double penalty, const double *inverse_pivots) {
    double removed = 0, freedom = 0;
    for (int64_t k = form.size - 1; k >= 0; k--) {
        freedom += 1 - penalty / MAX(1 / inverse_pivots[k] - removed, penalty);
        double beside = k ? form.beside[k - 1] : 0;
        removed = beside * beside / (penalty + MAX(form.diagonal[k] - removed, 0));
    }
    return freedom;
}

// The first half of solving (T + p I) x = b. Returns b' x.
static double eliminate(Tridiagonal form, const double *inverse_pivots, const double *b,
                        double *x) {
    double product = 0, removed = 0;
    for (int64_t k = 0; k < form.size; k++) {
        x[k] = (b[k] - removed) * inverse_pivots[k];
        product += (b[k] - removed) * x[k];
        removed = form.beside[k] * x[k];
    }
    return product;
}

static void substitute_back(Tridiagonal form, const double *inverse_pivots, double *x) {
    for (int64_t k = form.size - 2; k >= 0; k--)
        x[k] -= form.beside[k] * inverse_pivots[k] * x[k + 1];
}
