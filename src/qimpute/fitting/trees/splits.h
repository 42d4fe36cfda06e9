// Where to split a tree's leaf.
//
// Labels and numbers alike need only the sum of residuals and the mass of rows in each bin. A
// row's mass is 1, or else a whole number in proportion to its survey weight. Bin 0 holds the gaps.
#pragma once

#include "model/nodes.h"

// Both sums in one integer, which makes adding a row one step and subtracting two leaves exact.
// The residuals are whole multiples of a unit that each tree chooses.
typedef int64_t Sums;
static inline Sums sums_of(int32_t residual, int32_t mass) {
    return (Sums)((uint64_t)(uint32_t)residual << 32 | (uint32_t)mass);
}
static inline int32_t residual_in(Sums sums) { return (int32_t)((uint64_t)sums >> 32); }
static inline int32_t mass_in(Sums sums) { return (int32_t)sums; }

// A label's levels beyond the commonest share this bin, which no split picks out.
enum { RARE_LEVELS_BIN = 255, MAX_BINS = 256 };
// A split must beat leaving the leaf whole by more than rounding can.
#define CLEARLY 1.000002f

typedef struct {
    const uint8_t *bins;
    int32_t n_bins;
    bool is_label, has_gaps;
} Feature;

// What growing one tree reads.
typedef struct {
    const Feature *features;
    int64_t n_features;
    // The features that this tree may split, and how many ways to cut them there are in all.
    int32_t *chosen;
    int64_t n_chosen, n_cuts;
    const Sums *of_row;
    // The rows that trees learn from, with those of a leaf together.
    int32_t *rows;
    int32_t min_mass;
    float damping;
    // Room for a score per cut.
    float *scores;
} Search;

typedef struct {
    int32_t node, start, stop;
    Sums total;
    // Its best split sends the bins from `low` to `high` one way; `inside` are their sums.
    int32_t feature, low, high;
    Sums inside;
    float gain;
    // The sums inside each cut, if the leaf has many rows.
    Sums *cuts;
} Leaf;

// A label is cut at single bins. A number is cut at the gaps, at the bins up to each one, and at
// those together with the gaps.
static inline int32_t n_cuts_of(Feature feature) {
    int32_t n_bins = MIN(feature.n_bins, RARE_LEVELS_BIN);
    return feature.has_gaps && !feature.is_label ? 2 * n_bins - 1 : n_bins;
}

static Sums *append_cuts(Feature feature, const Sums *histogram, Sums *restrict cuts) {
    int32_t n_bins = MIN(feature.n_bins, RARE_LEVELS_BIN);
    if (feature.is_label) {
        for (int32_t bin = 0; bin < n_bins; bin++) cuts[bin] = histogram[bin];
        return cuts + n_bins;
    }
    Sums below = 0, gaps = cuts[0] = histogram[0];
    for (int32_t bin = 1; bin < n_bins; bin++) cuts[bin] = below += histogram[bin];
    if (feature.has_gaps)
        for (int32_t bin = 1; bin < n_bins; bin++) cuts[n_bins - 1 + bin] = cuts[bin] + gaps;
    return cuts + n_cuts_of(feature);
}

// Four features share a pass over the rows, so that no addition waits for the one before.
static void sum_cuts(const Search *search, Leaf *leaf) {
    enum { AT_ONCE = 4 };
    Sums *cuts = leaf->cuts, histograms[AT_ONCE][MAX_BINS + 8];
    for (int64_t first = 0; first < search->n_chosen; first += AT_ONCE) {
        Feature own[AT_ONCE];
        for (int k = 0; k < AT_ONCE; k++) {
            own[k] = search->features[search->chosen[MIN(first + k, search->n_chosen - 1)]];
            memset(histograms[k], 0, own[k].n_bins * sizeof(Sums));
        }
        for (int32_t i = leaf->start, stop = leaf->stop; i < stop; i++) {
            int32_t row = search->rows[i];
            Sums sums = search->of_row[row];
            for (int k = 0; k < AT_ONCE; k++) histograms[k][own[k].bins[row]] += sums;
        }
        for (int k = 0; k < AT_ONCE && first + k < search->n_chosen; k++)
            cuts = append_cuts(own[k], histograms[k], cuts);
    }
}

// The best of these cuts of a leaf, or -1 if none gains anything. Its gain goes into the leaf.
static int64_t best_cut(const Search *search, Leaf *leaf, const Sums *cuts, int64_t count) {
    int32_t residual = residual_in(leaf->total), mass = mass_in(leaf->total);
    int32_t least = search->min_mass, most = mass - least;
    float damping = search->damping, *restrict scores = search->scores;
    // Scores are never negative, so their bits order them, and that maximum is quick to find.
    int32_t top = 0;
    for (int64_t k = 0; k < count; k++) {
        int32_t own = mass_in(cuts[k]), bits;
        float inside = residual_in(cuts[k]), outside = residual - residual_in(cuts[k]);
        float n_inside = own + damping, n_outside = (mass - own) + damping;
        float score =
            (inside * inside * n_outside + outside * outside * n_inside) / (n_inside * n_outside);
        memcpy(&bits, &score, sizeof bits);
        bits &= -((least <= own) & (own <= most));
        memcpy(scores + k, &bits, sizeof bits);
        top = MAX(top, bits);
    }
    float best, unsplit = CLEARLY * residual * residual / (mass + damping);
    memcpy(&best, &top, sizeof best);
    leaf->gain = best > unsplit ? best - unsplit : 0;
    if (!leaf->gain) return -1;
    int64_t k = 0;
    while (k < count - 1 && scores[k] != best) k++;
    leaf->inside = cuts[k];
    return k;
}

// Where a number's range starts. Gaps that a leaf has never seen follow its majority.
static int32_t first_bin(const Leaf *leaf, Sums gaps, bool with_gaps) {
    return !(gaps ? with_gaps : mass_in(leaf->inside) > mass_in(leaf->total - leaf->inside));
}

static void find_best_split(const Search *search, Leaf *leaf) {
    int64_t cut = best_cut(search, leaf, leaf->cuts, search->n_cuts);
    if (cut < 0) return;
    const Sums *cuts = leaf->cuts;
    const int32_t *chosen = search->chosen;
    for (int32_t count; cut >= (count = n_cuts_of(search->features[*chosen])); chosen++)
        cut -= count, cuts += count;
    Feature feature = search->features[leaf->feature = *chosen];
    int32_t n_bins = MIN(feature.n_bins, RARE_LEVELS_BIN);
    leaf->high = cut < n_bins ? cut : cut - n_bins + 1;
    leaf->low = feature.is_label || !cut ? cut : first_bin(leaf, cuts[0], cut >= n_bins);
}

// A random number below `count`, from Knuth's linear congruential generator.
static inline uint32_t random_below(uint64_t *state, uint32_t count) {
    *state = *state * 6364136223846793005u + 1442695040888963407u;
    return (*state >> 32) * count >> 32;
}

// The same among cuts at random cells. For few rows that is as good, and needs no histogram.
enum { MAX_FEW_ROWS = 128, MAX_TRIES = 64 };
static void find_random_split(const Search *search, Leaf *leaf, uint64_t *random) {
    const int32_t *rows = search->rows + leaf->start;
    int32_t count = leaf->stop - leaf->start, n_tries = MIN(search->n_chosen, MAX_TRIES);
    // Padded with rows of no mass to whole vectors, so that no loop below has a remainder.
    int32_t padded = (count + 15) & ~15, residuals[MAX_FEW_ROWS] = {0}, masses[MAX_FEW_ROWS] = {0};
    int32_t values[MAX_FEW_ROWS] = {0};
    for (int32_t i = 0; i < count; i++) {
        residuals[i] = residual_in(search->of_row[rows[i]]);
        masses[i] = mass_in(search->of_row[rows[i]]);
    }
    // A try has two cuts that take in the gaps, and then the same two without them.
    Sums cuts[MAX_TRIES][4];
    int32_t features[MAX_TRIES], highs[MAX_TRIES][2];
    for (int32_t k = 0; k < n_tries; k++) {
        Feature feature = search->features[features[k] = random_below(random, search->n_features)];
        int32_t one = highs[k][0] = feature.bins[rows[random_below(random, count)]];
        int32_t other = highs[k][1] = feature.bins[rows[random_below(random, count)]];
        int32_t low_one = one * feature.is_label, low_other = other * feature.is_label;
#pragma GCC unroll 4
        for (int32_t i = 0; i < count; i++) values[i] = feature.bins[rows[i]];
        int32_t r_one = 0, m_one = 0, r_other = 0, m_other = 0, r_gaps = 0, m_gaps = 0;
        for (int32_t i = 0; i < padded; i++) {
            int32_t in_one = -((low_one <= values[i]) & (values[i] <= one));
            int32_t in_other = -((low_other <= values[i]) & (values[i] <= other));
            int32_t in_gaps = -(values[i] == 0);
            r_one += residuals[i] & in_one, m_one += masses[i] & in_one;
            r_other += residuals[i] & in_other, m_other += masses[i] & in_other;
            r_gaps += residuals[i] & in_gaps, m_gaps += masses[i] & in_gaps;
        }
        Sums gaps = feature.is_label ? 0 : sums_of(r_gaps, m_gaps);
        cuts[k][0] = one < RARE_LEVELS_BIN ? sums_of(r_one, m_one) : gaps;
        cuts[k][1] = other < RARE_LEVELS_BIN ? sums_of(r_other, m_other) : gaps;
        cuts[k][2] = cuts[k][0] - gaps, cuts[k][3] = cuts[k][1] - gaps;
    }
    int64_t cut = best_cut(search, leaf, cuts[0], 4 * n_tries), k = cut / 4;
    if (cut < 0) return;
    leaf->feature = features[k];
    leaf->high = highs[k][cut % 2] % RARE_LEVELS_BIN;
    leaf->low = search->features[leaf->feature].is_label || !leaf->high
                    ? leaf->high
                    : first_bin(leaf, cuts[k][0] - cuts[k][2], cut % 4 < 2);
}
