// Fisher scoring for an outcome of 0 or 1 whose chance is sin^2(theta).
//
// Its information about the angle is the constant 4, so a step of scoring is plain least squares
// on what each row asks its angle to be. Main effects and trees both rely on that.
#pragma once

#include "runtime/kernel.h"

#define MIDDLE ((float)PI / 4)
// Steps are taken this far inside (0, pi/2), where sin^2 still has a slope.
#define EDGE 0.1f

// sin(u) by its series: within 4e-6 up to pi/2, and within 1e-3 up to 2.4.
static inline float short_sine(float u) {
    float u2 = u * u;
    return u + u * u2 * (-1.f / 6 + u2 * (1.f / 120 + u2 * (-1.f / 5040 + u2 * (1.f / 362880))));
}

// sin^2(theta), for the angles that a fit can reach.
static inline float chance_at(float theta) {
    return 0.5f + 0.5f * short_sine(CLIP(2 * (theta - MIDDLE), -2.4f, 2.4f));
}

// How far a row asks its angle to move. Rows past the edge are pulled back, as sin^2 turns there.
static inline float asked_turn(float y, float theta) {
    float inside = CLIP(theta, EDGE, 2 * MIDDLE - EDGE), sine = short_sine(2 * (inside - MIDDLE));
    return (y - 0.5f - 0.5f * sine) / sqrtf(1 - sine * sine) + (inside - theta);
}
