// Score tests for products of two features; see products.py.
#include "fitting/linear/scoring.h"

// Each row's residual, over their root mean square, and times the row's weight.
KERNEL find_pulls(const double *y, const double *theta, const double *row_weights, int64_t n_rows,
                  double n_effective, int64_t link, float *restrict pulls) {
    if (link)
        for (int64_t i = 0; i < n_rows; i++) pulls[i] = y[i] - chance_at(link, theta[i]);
    else
        for (int64_t i = 0; i < n_rows; i++) pulls[i] = y[i] - theta[i];
    double squares;
    SUM(double, squares, i, n_rows, (row_weights ? row_weights[i] : 1.0) * pulls[i] * pulls[i]);
    double scale = squares ? sqrt(n_effective / squares) : 1;
    for (int64_t i = 0; i < n_rows; i++) pulls[i] *= scale * (row_weights ? row_weights[i] : 1);
    return 0;
}

static void multiply(const float *lines, int64_t n_features, int64_t n_rows, int64_t pair,
                     float *restrict product) {
    const float *a = lines + pair / n_features * n_rows, *b = lines + pair % n_features * n_rows;
    for (int64_t i = 0; i < n_rows; i++) product[i] = a[i] * b[i];
}

// Finds the `most` pairs with the highest statistics above the `bar`, and returns how many there
// are. A pair is its place in a matrix of features by features. Their products, centred, are put
// after the features in `lines`, and their means in `means`.
//
// A statistic is a squared score over the largest of three variances: that for unrelated features,
// the plain one, and the robust one, with which a few rows cannot carry a pair. The first takes no
// pass over the rows, so the others are found only for the pairs that it leaves a chance.
KERNEL choose_products(float *lines, int64_t n_features, int64_t n_rows, const double *gram,
                       const float *scores, const float *pulls, const double *row_weights,
                       double n_effective, const int64_t *allowed, int64_t n_allowed, double bar,
                       int64_t most, int64_t *pairs, double *means) {
    Scratch scratch = {0};
    struct Candidate {
        int64_t pair;
        double statistic;
        bool is_exact;
    } *candidates = TAKE(scratch, struct Candidate, n_allowed);
    float *weights = TAKE(scratch, float, n_rows);
    if (scratch.has_failed) return release(&scratch, OUT_OF_MEMORY);

    for (int64_t i = 0; i < n_rows; i++) weights[i] = row_weights ? row_weights[i] : 1;
    int64_t n_left = 0, n_chosen = 0, step = n_features + 1;
    for (int64_t k = 0; k < n_allowed; k++) {
        int64_t pair = allowed[k];
        double variance = gram[pair / n_features * step] * gram[pair % n_features * step];
        double statistic = (double)scores[pair] * scores[pair] / MAX(variance / n_effective, 1e-9);
        if (statistic > bar) candidates[n_left++] = (struct Candidate){pair, statistic, false};
    }
    while (n_left && n_chosen < most) {
        struct Candidate *best = candidates;
        for (struct Candidate *other = candidates; other < candidates + n_left; other++)
            if (other->statistic > best->statistic) best = other;
        float *product = lines + (n_features + n_chosen) * n_rows;
        multiply(lines, n_features, n_rows, best->pair, product);
        if (best->is_exact) {
            float mean = means[n_chosen] = gram[best->pair] / n_effective;
            for (int64_t i = 0; i < n_rows; i++) product[i] -= mean;
            pairs[n_chosen++] = best->pair;
            *best = candidates[--n_left];
            continue;
        }
        float plain, robust;
        SUM(float, plain, i, n_rows, (weights[i] * product[i]) * (weights[i] * product[i]));
        SUM(float, robust, i, n_rows, (pulls[i] * product[i]) * (pulls[i] * product[i]));
        double score = scores[best->pair],
               statistic = score * score / MAX(MAX(plain, robust), 1e-9);
        *best = (struct Candidate){best->pair, MIN(best->statistic, statistic), true};
        if (!(best->statistic > bar)) *best = candidates[--n_left];
    }
    return release(&scratch, n_chosen);
}
