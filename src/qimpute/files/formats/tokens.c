// See tokens.py.
#include "runtime/kernel.h"

// Copies the spans of the text one after another. `joined` is as long as the text.
KERNEL join_spans(const uint8_t *text, int64_t length, const int64_t *starts, const int64_t *ends,
                  int64_t n_spans, int32_t *offsets, uint8_t *joined) {
    // Copying so many bytes at once is quicker than copying the fewer that most cells have.
    enum { SHORT = 16 };
    int64_t used = offsets[0] = 0;
    for (int64_t k = 0; k < n_spans; k++) {
        int64_t start = starts[k], size = ends[k] - start;
        if (start < used || size < 0 || ends[k] > length) return OUT_OF_RANGE;
        if (size <= SHORT && start + SHORT <= length)
            memcpy(joined + used, text + start, SHORT);
        else
            memcpy(joined + used, text + start, size);
        offsets[k + 1] = used += size;
    }
    return 0;
}
