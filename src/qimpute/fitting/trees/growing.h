// Growing one tree, and finding the leaf of every row.
#pragma once

#include "fitting/trees/splits.h"

// Until a tree is finished, its nodes test bins of features and count from its root.
typedef struct {
    Node *nodes;
    Leaf *leaves;
    int32_t n_leaves;
} Tree;

// Put the rows inside the leaf's split first, and return where the others start.
static int32_t part_rows(const Search *search, const Leaf *leaf, int32_t *restrict spare) {
    const uint8_t *bins = search->features[leaf->feature].bins;
    int32_t *rows = search->rows;
    int64_t middle = leaf->start, n_outside = 0;
    uint8_t low = leaf->low, span = leaf->high - leaf->low;
    for (int64_t i = leaf->start, stop = leaf->stop; i < stop; i++) {
        int32_t row = rows[i];
        bool is_inside = (uint8_t)(bins[row] - low) <= span;
        rows[middle] = spare[n_outside] = row;
        middle += is_inside, n_outside += !is_inside;
    }
    memcpy(rows + middle, spare, n_outside * sizeof *rows);
    return middle;
}

static void find_split(const Search *search, Leaf *leaf, int32_t few_rows, uint64_t *random) {
    if (mass_in(leaf->total) < 2 * search->min_mass)
        leaf->gain = 0;
    else if (leaf->stop - leaf->start > few_rows)
        find_best_split(search, leaf);
    else
        find_random_split(search, leaf, random);
}

// Split the most promising leaf until there are `max_leaves`. The first leaf has all the rows.
static void grow(const Search *search, Tree *tree, int32_t max_leaves, int32_t few_rows,
                 uint64_t *random, int32_t *spare) {
    Leaf *leaves = tree->leaves;
    tree->nodes[0] = (Node){0};
    tree->n_leaves = 1;
    if (leaves->stop > few_rows) sum_cuts(search, leaves);
    find_split(search, leaves, few_rows, random);
    while (tree->n_leaves < max_leaves) {
        int32_t best = 0;
        float gain = 0;
        for (int32_t k = 0; k < tree->n_leaves; k++)
            if (leaves[k].gain > gain) gain = leaves[best = k].gain;
        if (!gain) return;

        Leaf parent = leaves[best], *larger = leaves + best, *smaller = leaves + tree->n_leaves;
        int32_t child = 2 * tree->n_leaves++ - 1, middle = part_rows(search, &parent, spare);
        tree->nodes[parent.node] = (Node){parent.feature, parent.low, parent.high, child};
        tree->nodes[child] = tree->nodes[child + 1] = (Node){0};
        bool is_inside_smaller = middle - parent.start <= parent.stop - middle;
        Leaf *inside = is_inside_smaller ? smaller : larger;
        Leaf *outside = is_inside_smaller ? larger : smaller;
        inside->node = child, inside->start = parent.start, inside->stop = middle;
        outside->node = child + 1, outside->start = middle, outside->stop = parent.stop;
        inside->total = parent.inside, outside->total = parent.total - parent.inside;
        if (tree->n_leaves == max_leaves) return;

        // Only the smaller side's rows are summed. The larger side is what they leave.
        if (larger->stop - larger->start > few_rows) {
            sum_cuts(search, smaller);
            Sums *restrict left = larger->cuts;
            for (int64_t k = 0, n = search->n_cuts; k < n; k++) left[k] -= smaller->cuts[k];
        }
        find_split(search, smaller, few_rows, random);
        find_split(search, larger, few_rows, random);
    }
}

static void find_leaves(const Tree *tree, const Feature *features, int64_t n_rows,
                        uint8_t *restrict reached) {
    memset(reached, 0, n_rows);
    for (int32_t k = 0; k < 2 * tree->n_leaves - 1; k++) {
        Node node = tree->nodes[k];
        if (!node.child) continue;
        const uint8_t *bins = features[node.signal].bins;
        uint8_t here = k, step = node.child - k, low = node.low, span = node.high - node.low;
        for (int64_t i = 0; i < n_rows; i++)
            reached[i] +=
                (uint8_t)(step + ((uint8_t)(bins[i] - low) > span)) & -(reached[i] == here);
    }
}
