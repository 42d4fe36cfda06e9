// An outcome of 0 or 1 whose chance is sin^2(theta), with the angle held from 0 to pi/2.
#pragma once

#include "runtime/kernel.h"

#define MIDDLE ((float)PI / 4)
// Steps are taken this far inside (0, pi/2), where sin^2 still has a slope.
#define EDGE 0.1f

// sin(u) by its series: within 4e-6 up to pi/2.
static inline float short_sine(float u) {
    float u2 = u * u;
    return u + u * u2 * (-1.f / 6 + u2 * (1.f / 120 + u2 * (-1.f / 5040 + u2 * (1.f / 362880))));
}

static inline float held(float theta) { return CLIP(theta, 0, 2 * MIDDLE); }

static inline float chance_at(float theta) {
    return 0.5f + 0.5f * short_sine(2 * (held(theta) - MIDDLE));
}

// The slope of the chance between the ends, sin(2 theta).
static inline float slope_at(float theta) {
    return short_sine(2 * (MIDDLE - fabsf(held(theta) - MIDDLE)));
}

// How far a row asks its angle to move, by Fisher scoring. Its information about the angle is the
// constant 4, so a step is plain least squares. A row that is sure of its answer asks for nothing.
static inline float asked_turn(float y, float theta) {
    float inside = CLIP(theta, EDGE, 2 * MIDDLE - EDGE), sine = short_sine(2 * (inside - MIDDLE));
    float turn = (y - 0.5f - 0.5f * sine) / sqrtf(1 - sine * sine) + (inside - theta);
    return turn * (y - 0.5f) > 0 ? turn : 0;
}
