// Penalised likelihood for an angle that is linear in its features; see ridge.py.
#include "fitting/linear/levels.h"
#include "fitting/linear/scoring.h"
#include "fitting/linear/tridiagonal.h"

// Both converge within a few steps, and trees take up whatever is left.
enum { SCORING_STEPS = 5, BACKFITS = 3 };
// Scoring ends once a step moves the angles by less than this, in the root mean square.
#define SETTLED 0.02
// The penalties per row fall from 100 to 1e-7, in steps of the root of ten. LIGHT is that of 0.001.
// A yes/no stops there: it is too coarse to resolve near-duplicate features, and goes wild trying.
enum { N_PENALTIES = 19, LIGHT = 10 };
// A light penalty may spend this share of the rows' degrees of freedom.
#define LIGHT_FREEDOM 0.1

typedef struct {
    double size, complexity, freedom, *inverse_pivots;
} Penalty;

typedef struct {
    const float *lines;
    const double *row_weights;
    int64_t n_rows;
    double n_effective;
    Tridiagonal form;
    Penalty penalties[N_PENALTIES];
    int n_penalties, heaviest;
} Ridge;

// As `_Summary` in ridge.py.
typedef struct {
    double mean, penalty, variance, freedom, level_freedom;
} Summary;

static void weigh_penalties(Ridge *ridge, bool is_light, double *inverse_pivots) {
    double size = 100 * ridge->n_effective;
    for (int k = 0; k < ridge->n_penalties; k++, size /= sqrt(10)) {
        Penalty *own = ridge->penalties + k;
        *own = (Penalty){.size = size, .inverse_pivots = inverse_pivots + k * ridge->form.size};
        find_pivots(ridge->form, size, own->inverse_pivots);
        // The logarithm of the determinant of I + T / p, with as few logarithms as will do.
        double product = 1;
        for (int64_t i = 0; i < ridge->form.size; i++)
            if ((product *= size * own->inverse_pivots[i]) < 1e-200)
                own->complexity -= log(product), product = 1;
        own->complexity -= log(product);
        own->freedom = freedom_of(ridge->form, size, own->inverse_pivots);
        if (is_light && k <= LIGHT && 1 + own->freedom <= LIGHT_FREEDOM * ridge->n_effective)
            ridge->heaviest = k;
    }
}

// One ridge regression, whose penalty the marginal likelihood picks. `pulls` has room for a
// number per row, and `projection` for one per feature.
static void solve(const Ridge *ridge, const double *response, double *weights, Summary *summary,
                  double *restrict pulls, double *projection) {
    int64_t n = ridge->n_rows;
    double mean = dot(ridge->row_weights, response, n) / ridge->n_effective, total;
    for (int64_t i = 0; i < n; i++) pulls[i] = ridge->row_weights[i] * (response[i] - mean);
    SUM(double, total, i, n, pulls[i] * (response[i] - mean));
    for (int64_t k = 0; k < ridge->form.size; k++) {
        const float *line = ridge->lines + k * n;
        SUM(double, projection[k], i, n, pulls[i] * line[i]);
    }
    rotate(ridge->form, projection, false);
    int best = 0;
    double lowest = INFINITY;
    for (int k = 0; k < ridge->n_penalties; k++) {
        const Penalty *own = ridge->penalties + k;
        double explained = eliminate(ridge->form, own->inverse_pivots, projection, weights);
        double squares = fabs(total - explained) + 1e-300;
        double cost = (ridge->n_effective - 1) * log(squares) + own->complexity;
        if (cost < lowest) {
            lowest = cost, best = k;
            summary->variance = squares / MAX(ridge->n_effective - 1, 1);
        }
    }
    const Penalty *chosen = ridge->penalties + MAX(best, ridge->heaviest);
    eliminate(ridge->form, chosen->inverse_pivots, projection, weights);
    substitute_back(ridge->form, chosen->inverse_pivots, weights);
    rotate(ridge->form, weights, true);
    summary->mean = mean, summary->penalty = chosen->size, summary->freedom = chosen->freedom;
}

// Four lines share a pass over the angles.
static void predict(const Ridge *ridge, double mean, const double *weights,
                    double *restrict theta) {
    int64_t n = ridge->n_rows, k = 0;
    for (int64_t i = 0; i < n; i++) theta[i] = mean;
    for (; k + 4 <= ridge->form.size; k += 4) {
        const float *a = ridge->lines + k * n, *b = a + n, *c = b + n, *d = c + n;
        const double *w = weights + k;
        for (int64_t i = 0; i < n; i++)
            theta[i] += (w[0] * a[i] + w[1] * b[i]) + (w[2] * c[i] + w[3] * d[i]);
    }
    for (; k < ridge->form.size; k++)
        for (int64_t i = 0; i < n; i++) theta[i] += weights[k] * ridge->lines[k * n + i];
}

static inline float sine(float u) {
    int32_t half_turns = u * (float)(1 / PI) + copysignf(0.5f, u);
    return (1 - 2 * (half_turns & 1)) * short_sine(u - half_turns * (float)PI);
}

// How much steeper a yes/no's angle should be, by the Brier score. To keep a few extreme rows from
// wrapping round, the likelihood flattens the angle for all the others, and draws would then
// understate strong associations. Steeper than the last try would wrap too many rows round.
static double best_stretch(const Ridge *ridge, const double *y, const double *theta,
                           double *restrict errors) {
    double best = 1, lowest = INFINITY, loss;
    for (int step = 0; step <= 5; step++) {
        float stretch = 1 + 0.05f * step;
        for (int64_t i = 0; i < ridge->n_rows; i++) {
            float error = sine(2 * stretch * ((float)theta[i] - MIDDLE)) - (2 * (float)y[i] - 1);
            errors[i] = error * error;
        }
        if ((loss = dot(ridge->row_weights, errors, ridge->n_rows)) < lowest)
            lowest = loss, best = stretch;
    }
    return best;
}

// `lines` are the centred features, and `gram` their weighted products. With `has_start`, a yes/no
// starts from the angles in `theta`. `codes` has a line for each label with many levels, and
// `level_starts` says where each one's levels start in the two arrays for them.
KERNEL fit_ridge(const float *lines, int64_t n_features, int64_t n_rows, const double *gram,
                 const double *y, const double *row_weights, bool is_binary, bool is_light,
                 bool has_start, const int32_t *codes, int64_t n_labels,
                 const int64_t *level_starts, double *theta, double *weights, double *level_angles,
                 double *level_deviations, double *summary_fields) {
    Scratch scratch = {0};
    int64_t n = n_rows, n_levels = n_labels ? level_starts[n_labels] : 0;
    Tridiagonal form = {n_features, TAKE(scratch, double, n_features *n_features),
                        TAKE(scratch, double, n_features), TAKE(scratch, double, n_features)};
    double *inverse_pivots = TAKE(scratch, double, N_PENALTIES *n_features);
    double *spare = TAKE(scratch, double, n_features + 2 * n_levels);
    double *ones = TAKE(scratch, double, n), *response = TAKE(scratch, double, n);
    double *before = TAKE(scratch, double, n), *pulls = TAKE(scratch, double, n);
    Levels *labels = TAKE(scratch, Levels, n_labels);
    if (scratch.has_failed) return release(&scratch, OUT_OF_MEMORY);

    for (int64_t k = 0; k < n_labels; k++)
        labels[k] = (Levels){codes + k * n, level_starts[k + 1] - level_starts[k],
                             level_angles + level_starts[k], level_deviations + level_starts[k]};
    for (int64_t k = 0; k < n_levels; k++) level_angles[k] = 0;
    for (int64_t i = 0; i < n; i++) ones[i] = 1;
    Ridge ridge = {.lines = lines,
                   .row_weights = row_weights ? row_weights : ones,
                   .n_rows = n,
                   .form = form,
                   .n_penalties = is_binary ? LIGHT + 1 : N_PENALTIES};
    ridge.n_effective = dot(ridge.row_weights, ones, n);
    memcpy(form.reflections, gram, n_features * n_features * sizeof *gram);
    reduce(form, spare);
    weigh_penalties(&ridge, is_light, inverse_pivots);
    if (!has_start) {
        double rate = dot(ridge.row_weights, y, n) / ridge.n_effective;
        double flat = asin(sqrt(CLIP(rate, 0, 1)));
        for (int64_t i = 0; i < n; i++) theta[i] = flat;
    }

    Summary *summary = (Summary *)summary_fields;
    for (int step = 0; step < (is_binary ? SCORING_STEPS : n_labels ? BACKFITS : 1); step++) {
        memcpy(before, theta, n * sizeof *theta);
        if (is_binary)
            for (int64_t i = 0; i < n; i++) response[i] = theta[i] + asked_turn(y[i], theta[i]);
        else
            memcpy(response, y, n * sizeof *y);
        for (int64_t k = 0; k < n_labels; k++) add_levels(labels[k], n, -1, response);
        solve(&ridge, response, weights, summary, pulls, spare);
        predict(&ridge, summary->mean, weights, theta);

        // From here on, `response` holds what neither features nor levels explain.
        summary->level_freedom = 0;
        for (int64_t i = 0; n_labels && i < n; i++) response[i] -= theta[i];
        for (int64_t k = 0; k < n_labels; k++) {
            add_levels(labels[k], n, 1, response);
            summary->level_freedom += fit_levels(labels[k], n, response, ridge.row_weights, spare);
            add_levels(labels[k], n, -1, response);
            add_levels(labels[k], n, 1, theta);
        }
        double moved;
        SUM(double, moved, i, n, (theta[i] - before[i]) * (theta[i] - before[i]));
        if (is_binary && moved < SETTLED * SETTLED * n) break;
    }

    if (is_binary && !n_labels && ridge.heaviest == LIGHT) {
        double stretch = best_stretch(&ridge, y, theta, pulls);
        summary->mean = PI / 4 + stretch * (summary->mean - PI / 4);
        for (int64_t k = 0; k < n_features; k++) weights[k] *= stretch;
        for (int64_t i = 0; i < n; i++) theta[i] = PI / 4 + stretch * (theta[i] - PI / 4);
    }
    return release(&scratch, 0);
}
