// Boosted trees on the angle; see boosting.py.
#include "fitting/linear/scoring.h"
#include "fitting/trees/growing.h"

// A tree counts as progress if it removes this share of the first held-out loss.
#define MIN_PROGRESS 3e-4
// A smaller fall in the loss per row is none: for a yes/no, and for a standardised number.
#define NEGLIGIBLE_BRIER 1e-4
#define NEGLIGIBLE_VARIANCE 2e-5

// One set of angles for the trees' leaves. Rows that it does not learn from have no mass.
typedef struct {
    const float *y;
    float *theta;
    int32_t *masses;
    Sums *sums;
    // What a residual of 1 in the sums stands for.
    double unit;
} Fit;

static void sum_residuals(Fit *fit, int64_t n_rows, int64_t link, float *restrict pulls) {
    const float *y = fit->y, *theta = fit->theta;
    const int32_t *masses = fit->masses;
    if (link)
        for (int64_t i = 0; i < n_rows; i++)
            pulls[i] = masses[i] * asked_turn(link, y[i], theta[i]);
    else
        for (int64_t i = 0; i < n_rows; i++) pulls[i] = masses[i] * (y[i] - theta[i]);
    // The unit is as fine as it can be if no sum is to overflow.
    float size;
    SUM(float, size, i, n_rows, fabsf(pulls[i]));
    float per_unit = 0x1p30f / MAX(size, 1e-20f);
    fit->unit = 1 / (double)per_unit;
    Sums *restrict sums = fit->sums;
    for (int64_t i = 0; i < n_rows; i++) sums[i] = sums_of(pulls[i] * per_unit, masses[i]);
}

static double held_out_loss(const Fit *fit, int64_t link, const int64_t *held_out, int64_t count,
                            const int32_t *masses, double *restrict errors) {
    double loss;
    for (int64_t k = 0; k < count; k++) {
        float theta = fit->theta[held_out[k]];
        errors[k] = fit->y[held_out[k]] - (link ? chance_at(link, theta) : theta);
    }
    SUM(double, loss, k, count, masses[held_out[k]] * errors[k] * errors[k]);
    return loss;
}

static double variance_of(const double *values, int64_t count) {
    double sum, squares;
    SUM(double, sum, i, count, values[i]);
    double mean = sum / count;
    SUM(double, squares, i, count, (values[i] - mean) * (values[i] - mean));
    return squares / count;
}

static void choose_features(Search *search, uint64_t *random) {
    search->n_cuts = 0;
    for (int64_t k = 0; k < search->n_chosen; k++) {
        int32_t *other = search->chosen + k + random_below(random, search->n_features - k);
        int32_t feature = *other;
        *other = search->chosen[k], search->chosen[k] = feature;
        search->n_cuts += n_cuts_of(search->features[feature]);
    }
}

// Restate a tree's splits of bins as splits of signals, and its children's places in the forest.
static void finish(Tree tree, int32_t root, const int32_t *signals, const int32_t *starts,
                   const int32_t *tops) {
    for (Node *node = tree.nodes; node < tree.nodes + 2 * tree.n_leaves - 1; node++) {
        if (!node->child) continue;
        const int32_t *own = tops + starts[node->signal];
        *node = (Node){signals[node->signal], node->low ? own[node->low - 1] + 1 : own[0],
                       own[node->high], root + node->child};
    }
}

// Adds trees while the loss on the held-out rows falls, and returns how many to keep.
//
// The other rows shape the trees, and their angles decide when to stop. The angles that are
// returned are those of the same trees, fitted on all rows. `gain` is the share of the held-out
// loss that the trees remove.
KERNEL boost(const uint8_t *bins, int64_t n_rows, int64_t n_features, const int32_t *signals,
             const int32_t *starts, const int32_t *tops, const bool *is_label, const double *y,
             const double *theta, const int32_t *masses, int64_t link, const int64_t *held_out,
             int64_t n_held_out, int64_t seed, int64_t max_trees, int64_t n_chosen, double rate,
             int64_t first_leaves, int64_t max_leaves, int64_t min_rows, double damping,
             int64_t patience, int64_t few_rows, int32_t *roots, int32_t *node_fields,
             double *angles, double *errors, double *gain) {
    if (2 * max_leaves > MAX_BYTE_NODES || few_rows > MAX_FEW_ROWS) return OUT_OF_RANGE;
    Scratch scratch = {0};
    int64_t max_cuts = 2 * starts[n_features], n_training = 0;
    float *target = TAKE(scratch, float, n_rows), *pulls = TAKE(scratch, float, n_rows);
    Fit fits[2], *training = fits, *all = fits + 1;
    for (int k = 0; k < 2; k++)
        fits[k] = (Fit){target, TAKE(scratch, float, n_rows), TAKE(scratch, int32_t, n_rows),
                        TAKE(scratch, Sums, n_rows), 0};
    Feature *features = TAKE(scratch, Feature, n_features);
    Search search = {.features = features,
                     .n_features = n_features,
                     .chosen = TAKE(scratch, int32_t, n_features),
                     .n_chosen = n_chosen,
                     .of_row = training->sums,
                     .rows = TAKE(scratch, int32_t, n_rows),
                     .min_mass = min_rows,
                     .damping = damping,
                     .scores = TAKE(scratch, float, MAX(max_cuts, 4 * MAX_TRIES))};
    Leaf *leaves = TAKE(scratch, Leaf, max_leaves);
    Sums *cuts = TAKE(scratch, Sums, max_leaves * max_cuts);
    int32_t *training_rows = TAKE(scratch, int32_t, n_rows),
            *spare = TAKE(scratch, int32_t, n_rows);
    uint8_t *reached = TAKE(scratch, uint8_t, n_rows);
    if (scratch.has_failed) return release(&scratch, OUT_OF_MEMORY);

    for (int64_t k = 0; k < n_features; k++) {
        const uint8_t *line = bins + k * n_rows;
        features[k] =
            (Feature){line, starts[k + 1] - starts[k], is_label[k], memchr(line, 0, n_rows)};
        search.chosen[k] = k;
    }
    for (int64_t i = 0; i < n_rows; i++) {
        // Single precision is enough for what the main effects leave of a number.
        target[i] = link ? y[i] : y[i] - theta[i];
        training->theta[i] = all->theta[i] = link ? theta[i] : 0;
        training->masses[i] = all->masses[i] = masses ? masses[i] : 1;
    }
    double negligible = 0, first_loss = 0, best_loss = 0;
    for (int64_t k = 0; k < n_held_out; k++) {
        negligible += all->masses[held_out[k]];
        training->masses[held_out[k]] = 0;
    }
    negligible *= link ? NEGLIGIBLE_BRIER : NEGLIGIBLE_VARIANCE * variance_of(y, n_rows);
    for (int64_t i = 0; i < n_rows; i++) {
        training_rows[n_training] = i;
        n_training += training->masses[i] > 0;
    }

    uint64_t random = seed;
    int64_t n_kept = roots[0] = 0;
    for (int64_t n_trees = 0;; n_trees++) {
        double loss = held_out_loss(training, link, held_out, n_held_out, all->masses, errors);
        if (!n_trees) first_loss = best_loss = loss;
        if (loss < best_loss - MAX(MIN_PROGRESS * first_loss, negligible))
            best_loss = loss, n_kept = n_trees;
        if (n_trees == max_trees || n_trees - n_kept >= patience + n_kept / 4) break;

        sum_residuals(training, n_rows, link, pulls);
        sum_residuals(all, n_rows, link, pulls);
        choose_features(&search, &random);
        memcpy(search.rows, training_rows, n_training * sizeof *training_rows);
        Sums total = 0;
        for (int64_t i = 0; i < n_rows; i++) total += training->sums[i];
        leaves[0] = (Leaf){.stop = n_training, .total = total};
        for (int64_t k = 0; k < max_leaves; k++) leaves[k].cuts = cuts + k * search.n_cuts;
        int32_t root = roots[n_trees];
        Tree tree = {(Node *)node_fields + root, leaves, 0};
        // Trees grow as they go on: what is left after many rounds is finer.
        grow(&search, &tree, MIN(first_leaves + n_trees, max_leaves), few_rows, &random, spare);
        roots[n_trees + 1] = root + 2 * tree.n_leaves - 1;

        find_leaves(&tree, features, n_rows, reached);
        Sums totals[MAX_BYTE_NODES] = {0};
        for (int64_t i = 0; i < n_rows; i++) totals[reached[i]] += all->sums[i];
        float turns[MAX_BYTE_NODES][2];
        memset(angles + root, 0, (2 * tree.n_leaves - 1) * sizeof *angles);
        for (Leaf *leaf = leaves; leaf < leaves + tree.n_leaves; leaf++) {
            for (int k = 0; k < 2; k++) {
                Sums own = fits + k == all ? totals[leaf->node] : leaf->total;
                turns[leaf->node][k] =
                    rate * fits[k].unit * residual_in(own) / (mass_in(own) + damping);
            }
            angles[root + leaf->node] = turns[leaf->node][1];
        }
        for (int64_t i = 0; i < n_rows; i++) {
            training->theta[i] += turns[reached[i]][0];
            all->theta[i] += turns[reached[i]][1];
        }
        finish(tree, root, signals, starts, tops);
    }
    *gain = n_kept ? 1 - best_loss / first_loss : 0;
    return release(&scratch, n_kept);
}

// Per feature, `bin_of` has from `table_starts` on the bin of each value of its signal, from -1 up.
KERNEL find_bins(const int32_t *lines, int64_t n_rows, int64_t n_features, const int32_t *signals,
                 const uint8_t *bin_of, const int32_t *table_starts, uint8_t *restrict bins) {
    for (int64_t k = 0; k < n_features; k++) {
        const int32_t *values = lines + signals[k] * n_rows;
        const uint8_t *own = bin_of + table_starts[k];
        uint32_t highest = 0;
        for (int64_t i = 0; i < n_rows; i++) highest = MAX(highest, (uint32_t)values[i] + 1);
        if (highest >= (uint32_t)(table_starts[k + 1] - table_starts[k])) return OUT_OF_RANGE;
#pragma GCC unroll 4
        for (int64_t i = 0; i < n_rows; i++) bins[k * n_rows + i] = own[values[i] + 1];
    }
    return 0;
}
