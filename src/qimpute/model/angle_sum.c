// Adding up a qubit's angle on many rows; see angle_sum.py.
// Each row's terms are added in one order, so its angle does not depend on the other rows.
#include "model/nodes.h"

// With fewer rows, following each one down a tree is quicker than testing every node.
enum { MIN_BLOCK_ROWS = 24 };
// Up to so many levels of a label are each compared with every row. More are searched.
enum { FEW_LEVELS = 6 };

typedef struct {
    const int32_t *signals;
    int64_t line_length, n_rows;
} Block;

static const int32_t *line_of(Block block, int32_t signal) {
    return block.signals + signal * block.line_length;
}

static void add_products(Block block, const int32_t *products, const double *angles, int64_t count,
                         double *restrict totals) {
    for (int64_t k = 0; k < count; k++, products += 4) {
        const int32_t *first = line_of(block, products[0]), *second = line_of(block, products[2]);
        int32_t first_width = products[1], second_width = products[3];
        for (int64_t i = 0; i < block.n_rows; i++) {
            int32_t a = first_width > 0 ? first[i] : first[i] == ~first_width;
            int32_t b = second_width > 0 ? second[i] : second[i] == ~second_width;
            totals[i] += angles[k] * a * b;
        }
    }
}

// `levels` are (signal, code) for one signal, in ascending order.
static void add_levels(Block block, const int32_t *levels, const double *angles, int64_t count,
                       double *restrict totals) {
    const int32_t *codes = line_of(block, levels[0]);
    if (count <= FEW_LEVELS) {
        for (int64_t k = 0; k < count; k++)
            for (int64_t i = 0; i < block.n_rows; i++) {
                int32_t is_level = codes[i] == levels[2 * k + 1];
                totals[i] += angles[k] * is_level;
            }
        return;
    }
    for (int64_t i = 0; i < block.n_rows; i++) {
        int64_t at = 0;
        for (int64_t left = count; left > 1; left -= left / 2)
            at += left / 2 * (levels[2 * (at + left / 2) + 1] <= codes[i]);
        totals[i] += angles[at] * (levels[2 * at + 1] == codes[i]);
    }
}

static void add_tree_by_rows(Block block, const Node *nodes, int32_t root, const double *angles,
                             double *theta) {
    for (int64_t i = 0; i < block.n_rows; i++) {
        const Node *node = nodes + root;
        while (node->child) {
            int32_t value = line_of(block, node->signal)[i];
            node = nodes + node->child + ((value < node->low) | (value > node->high));
        }
        theta[i] += angles[node - nodes];
    }
}

// The distinct conditions of a forest. Trees share most of them, so each is tested once a block.
typedef struct {
    int64_t count;
    // Per condition a node that has it, and per node its condition.
    int32_t *example, *of_node;
    // Per condition and row of the block: 1 where it fails.
    uint8_t (*fails)[ROWS_PER_BLOCK];
} Conditions;

static Conditions distinct_conditions(const Node *nodes, int64_t n_nodes, Scratch *scratch) {
    uint64_t n_slots = 2;
    while (n_slots <= (uint64_t)n_nodes) n_slots *= 2;
    int32_t *slots = TAKE(*scratch, int32_t, n_slots);
    Conditions found = {.example = TAKE(*scratch, int32_t, n_nodes),
                        .of_node = TAKE(*scratch, int32_t, n_nodes)};
    if (scratch->has_failed) return found;
    memset(slots, -1, n_slots * sizeof *slots);
    for (int64_t k = 0; k < n_nodes; k++) {
        const Node *node = nodes + k;
        if (!node->child) continue;
        uint64_t key = ((uint64_t)node->signal * 1021 + node->low) * 65599 + node->high;
        uint64_t slot = key * 0x9E3779B97F4A7C15 >> 32;
        for (;; slot++) {
            slot &= n_slots - 1;
            if (slots[slot] < 0) found.example[slots[slot] = found.count++] = k;
            const Node *other = nodes + found.example[slots[slot]];
            if (other->signal == node->signal && other->low == node->low &&
                other->high == node->high)
                break;
        }
        found.of_node[k] = slots[slot];
    }
    found.fails = take_bytes(scratch, found.count * ROWS_PER_BLOCK);
    return found;
}

static void test_conditions(Block block, const Node *nodes, Conditions conditions) {
    for (int64_t k = 0; k < conditions.count; k++) {
        Node node = nodes[conditions.example[k]];
        const int32_t *values = line_of(block, node.signal);
        uint8_t *restrict fails = conditions.fails[k];
        for (int64_t i = 0; i < block.n_rows; i++)
            fails[i] = (values[i] < node.low) | (values[i] > node.high);
        memset(fails + block.n_rows, 0, ROWS_PER_BLOCK - block.n_rows);
    }
}

// False, with nothing added, if the tree's nodes lie too far apart to be counted in a byte.
static bool add_tree_by_nodes(Block block, const Node *nodes, int32_t root, const double *angles,
                              Conditions conditions, double *restrict theta) {
    uint8_t reached[ROWS_PER_BLOCK] = {0};
    for (int32_t k = 0, last = 0; k <= last; k++) {
        if (!nodes[root + k].child) continue;
        int32_t child = nodes[root + k].child - root;
        if ((last = MAX(last, child + 1)) >= MAX_BYTE_NODES) return false;
        const uint8_t *fails = conditions.fails[conditions.of_node[root + k]];
        uint8_t here = k, step = child - k;
        for (int i = 0; i < ROWS_PER_BLOCK; i++)
            reached[i] += (uint8_t)(step + fails[i]) & -(reached[i] == here);
    }
#pragma GCC unroll 4
    for (int64_t i = 0; i < block.n_rows; i++) theta[i] += angles[root + reached[i]];
    return true;
}

KERNEL sum_angles(const int32_t *signals, int64_t n_rows, double base, const int32_t *registers,
                  const double *register_angles, int64_t n_registers, const int32_t *products,
                  const double *product_angles, int64_t n_products, const int32_t *levels,
                  const double *level_angles, int64_t n_levels, const int32_t *roots,
                  int64_t n_trees, const int32_t *node_fields, const double *leaf_angles,
                  int64_t n_nodes, double *theta) {
    const Node *nodes = (const Node *)node_fields;
    Scratch scratch = {0};
    Conditions conditions = {0};
    if (n_rows >= MIN_BLOCK_ROWS) conditions = distinct_conditions(nodes, n_nodes, &scratch);
    if (scratch.has_failed) return release(&scratch, OUT_OF_MEMORY);

    for (int64_t start = 0; start < n_rows; start += ROWS_PER_BLOCK) {
        Block block = {signals + start, n_rows, MIN(ROWS_PER_BLOCK, n_rows - start)};
        double totals[ROWS_PER_BLOCK] = {0};
        for (int64_t k = 0; k < n_registers; k++) {
            const int32_t *values = line_of(block, registers[2 * k]);
            for (int64_t i = 0; i < block.n_rows; i++) totals[i] += register_angles[k] * values[i];
        }
        add_products(block, products, product_angles, n_products, totals);
        for (int64_t first = 0, stop = 0; first < n_levels; first = stop) {
            while (stop < n_levels && levels[2 * stop] == levels[2 * first]) stop++;
            add_levels(block, levels + 2 * first, level_angles + first, stop - first, totals);
        }
        for (int64_t i = 0; i < block.n_rows; i++) totals[i] += base;

        bool has_many = block.n_rows >= MIN_BLOCK_ROWS;
        if (has_many) test_conditions(block, nodes, conditions);
        for (int64_t tree = 0; tree < n_trees; tree++)
            if (!has_many ||
                !add_tree_by_nodes(block, nodes, roots[tree], leaf_angles, conditions, totals))
                add_tree_by_rows(block, nodes, roots[tree], leaf_angles, totals);
        memcpy(theta + start, totals, block.n_rows * sizeof *theta);
    }
    return release(&scratch, 0);
}
