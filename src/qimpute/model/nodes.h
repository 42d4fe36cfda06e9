// A tree's node, as in angle_sum.py.
#pragma once

#include "runtime/kernel.h"

// Its first child takes the rows with low <= signal <= high, and the next node takes the others.
// A leaf's child is 0. Children come after their parent.
typedef struct {
    int32_t signal, low, high, child;
} Node;

// So many rows go through a tree together. A byte holds the node that a row has reached, counted
// from the root, so one vector instruction moves dozens of rows.
enum { ROWS_PER_BLOCK = 256, MAX_BYTE_NODES = 256 };
