// Ridge regression for an angle that is linear in its features; see ridge.py.
#include "fitting/linear/levels.h"
#include "fitting/linear/scoring.h"
#include "fitting/linear/tridiagonal.h"

// Both converge within a few steps, and trees take up whatever is left.
enum { SCORING_STEPS = 8, BACKFITS = 3, HALVINGS = 6 };
// Scoring ends once a step gains no more than moving each row's chance by about this much would.
#define SETTLED 0.01
// The least mean slope that scales a step, for a yes/no that the features all but decide.
#define LEAST_SLOPE 0.1
// A yes/no's least penalty: as a prior, a deviation of about 3 in the log odds per deviation of a
// feature. Without it, a few rows that can be told apart would make the fit sure of all others.
#define LEAST_PENALTY 0.5
// The penalties per row fall from 100 to 1e-7, in steps of the root of ten. LIGHT is that of 0.001.
// A yes/no stops there: it is too coarse to resolve near-duplicate features, and goes wild trying.
enum { N_PENALTIES = 19, LIGHT = 10 };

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
    int n_penalties, heaviest, lightest;
} Ridge;

// As `_Summary` in ridge.py.
typedef struct {
    double mean, penalty, variance, freedom, level_freedom;
} Summary;

static void weigh_penalties(Ridge *ridge, double most_freedom, double *inverse_pivots) {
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
        if (own->freedom <= most_freedom) ridge->lightest = k;
    }
}

// One ridge regression, whose penalty the marginal likelihood picks. `pulls` has room for a
// number per row, and `projection` for one per feature.
static void solve(const Ridge *ridge, const double *response, double least_penalty, double *weights,
                  Summary *summary, double *restrict pulls, double *projection) {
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
    for (int k = 0; k <= ridge->lightest; k++) {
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
    while (chosen->size < least_penalty && chosen > ridge->penalties) chosen--;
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

// A yes/no's rows at some angles: y - p, the slope of p, and their weighted loss.
typedef struct {
    int link;
    const double *y;
    double *errors, *slopes, loss;
} Answers;

// The loss is the integral of p - y over the angle. It is convex, and a row on its right side of an
// end costs nothing, however far beyond. So no extreme row flattens the others.
static void judge(const Ridge *ridge, Answers *answers, const double *theta,
                  double *restrict losses) {
    double *restrict errors = answers->errors, *restrict slopes = answers->slopes;
    int link = answers->link;
    for (int64_t i = 0; i < ridge->n_rows; i++) {
        float angle = theta[i], y = answers->y[i], slope = slope_at(link, angle);
        errors[i] = y - chance_at(link, angle), slopes[i] = slope;
        losses[i] = integral_at(link, angle) - y * (angle - MIDDLE);
    }
    answers->loss = dot(ridge->row_weights, losses, ridge->n_rows);
}

// A least-squares step takes all rows to have the mean slope, so it is far too short where sure
// rows lie. Newton's method therefore says how much to add of three things: a constant, the present
// weights (steepness) and the way to the `proposed` ones. Returns by how much the loss fell.
static double descend(const Ridge *ridge, Answers *answers, Summary *summary, double *theta,
                      double *weights, double *proposed, double *spare) {
    int64_t n = ridge->n_rows, size = ridge->form.size;
    double *steep = spare, *way = spare + n, *curved = spare + 2 * n, *losses = spare + 3 * n;
    const double *own = ridge->row_weights, *errors = answers->errors, penalty = summary->penalty;
    for (int64_t k = 0; k < size; k++) proposed[k] -= weights[k];
    predict(ridge, 0, weights, steep);
    predict(ridge, 0, proposed, way);
    for (int64_t i = 0; i < n; i++) losses[i] = 1;
    const double *lines[] = {losses, steep, way}, *of_weights[] = {NULL, weights, proposed};
    double system[3][4], overlaps[3][3] = {0}, amounts[3];
    for (int a = 0; a < 3; a++) {
        // Some slope everywhere keeps the step finite when all rows are beyond the ends.
        for (int64_t i = 0; i < n; i++)
            curved[i] = own[i] * (answers->slopes[i] + 0.01) * lines[a][i];
        for (int b = a; b < 3; b++) {
            if (a)
                overlaps[b][a] = overlaps[a][b] = penalty * dot(of_weights[a], of_weights[b], size);
            system[b][a] = system[a][b] = dot(curved, lines[b], n) + overlaps[a][b];
        }
        system[a][a] = system[a][a] * (1 + 1e-6) + 1e-30;
        SUM(double, system[a][3], i, n, own[i] * errors[i] * lines[a][i]);
        system[a][3] -= overlaps[a][1];
    }
    for (int a = 0; a < 3; a++)
        for (int b = 0; b < 3; b++)
            for (int k = 3; b != a && k >= a; k--)
                system[b][k] -= system[b][a] / system[a][a] * system[a][k];
    for (int a = 0; a < 3; a++) amounts[a] = system[a][3] / system[a][a];
    for (int64_t k = 0; k < size; k++)
        proposed[k] = amounts[1] * weights[k] + amounts[2] * proposed[k];
    for (int64_t i = 0; i < n; i++)
        way[i] = amounts[0] + amounts[1] * steep[i] + amounts[2] * way[i];

    double before = answers->loss + penalty / 2 * dot(weights, weights, size), fall = 0, share = 1;
    for (int halving = 0; halving <= HALVINGS; share = -pow(0.5, ++halving)) {
        summary->mean += share * amounts[0];
        for (int64_t k = 0; k < size; k++) weights[k] += share * proposed[k];
        for (int64_t i = 0; i < n; i++) theta[i] += share * way[i];
        judge(ridge, answers, theta, losses);
        if ((fall = before - answers->loss - penalty / 2 * dot(weights, weights, size)) >= 0) break;
    }
    return fall;
}

// `lines` are the centred features, and `gram` their weighted products. A yes/no starts from
// `weights` and the summary's mean. `codes` has a line for each label with many levels, and
// `level_starts` says where each one's levels start in the two arrays for them.
KERNEL fit_ridge(const float *lines, int64_t n_features, int64_t n_rows, const double *gram,
                 const double *y, const double *row_weights, int64_t link, bool is_light,
                 double most_freedom, const int32_t *codes, int64_t n_labels,
                 const int64_t *level_starts, double *theta, double *weights, double *level_angles,
                 double *level_deviations, double *summary_fields) {
    Scratch scratch = {0};
    int64_t n = n_rows, n_levels = n_labels ? level_starts[n_labels] : 0;
    Tridiagonal form = {n_features, TAKE(scratch, double, n_features *n_features),
                        TAKE(scratch, double, n_features), TAKE(scratch, double, n_features)};
    double *inverse_pivots = TAKE(scratch, double, N_PENALTIES *n_features);
    double *spare = TAKE(scratch, double, n_features + 2 * n_levels);
    double *ones = TAKE(scratch, double, n), *response = TAKE(scratch, double, n);
    double *pulls = TAKE(scratch, double, 4 * n), *proposed = TAKE(scratch, double, n_features);
    Answers answers = {link, y, TAKE(scratch, double, n), TAKE(scratch, double, n), 0};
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
                   .heaviest = is_light ? LIGHT : 0,
                   .n_penalties = link ? LIGHT + 1 : N_PENALTIES};
    ridge.n_effective = dot(ridge.row_weights, ones, n);
    memcpy(form.reflections, gram, n_features * n_features * sizeof *gram);
    reduce(form, spare);
    weigh_penalties(&ridge, most_freedom, inverse_pivots);

    Summary *summary = (Summary *)summary_fields;
    if (link) predict(&ridge, summary->mean, weights, theta);
    for (int step = 0; step < (link ? SCORING_STEPS : n_labels ? BACKFITS : 1); step++) {
        bool is_settled = false;
        if (link) {
            if (!step || n_labels) judge(&ridge, &answers, theta, pulls);
            double slope = dot(ridge.row_weights, answers.slopes, n) / ridge.n_effective;
            double mean = summary->mean;
            slope = MAX(slope, LEAST_SLOPE);
            for (int64_t i = 0; i < n; i++) response[i] = theta[i] + answers.errors[i] / slope;
            for (int64_t k = 0; k < n_labels; k++) add_levels(labels[k], n, -1, response);
            solve(&ridge, response, LEAST_PENALTY / slope, proposed, summary, pulls, spare);
            summary->mean = mean, summary->penalty *= slope;
            double fall = descend(&ridge, &answers, summary, theta, weights, proposed, pulls);
            is_settled =
                fall < SETTLED * SETTLED * ridge.n_effective && (!n_labels || step >= BACKFITS);
            for (int64_t i = 0; n_labels && i < n; i++)
                response[i] = asked_turn(link, y[i], theta[i]);
            for (int64_t k = 0; k < n_labels; k++) add_levels(labels[k], n, -1, theta);
        } else {
            memcpy(response, y, n * sizeof *y);
            for (int64_t k = 0; k < n_labels; k++) add_levels(labels[k], n, -1, response);
            solve(&ridge, response, 0, weights, summary, pulls, spare);
            predict(&ridge, summary->mean, weights, theta);
            for (int64_t i = 0; n_labels && i < n; i++) response[i] -= theta[i];
        }

        // From here on, `response` holds what neither features nor levels explain.
        summary->level_freedom = 0;
        for (int64_t k = 0; k < n_labels; k++) {
            add_levels(labels[k], n, 1, response);
            summary->level_freedom += fit_levels(labels[k], n, response, ridge.row_weights, spare);
            add_levels(labels[k], n, -1, response);
            add_levels(labels[k], n, 1, theta);
        }
        if (is_settled) break;
    }
    return release(&scratch, 0);
}
