// The chance of a yes/no at an angle, under either link; see `Link` in bits/readout.py.
#pragma once

#include "runtime/kernel.h"

enum { NUMBER, HELD, LOGISTIC };
#define MIDDLE ((float)PI / 4)
// Steps are taken this far inside (0, pi/2), where sin^2 still has a slope.
#define EDGE 0.1f

// sin(u) by its series: within 4e-6 up to pi/2.
static inline float short_sine(float u) {
    float u2 = u * u;
    return u + u * u2 * (-1.f / 6 + u2 * (1.f / 120 + u2 * (-1.f / 5040 + u2 * (1.f / 362880))));
}

// The rarer answer's logistic odds. Unlike expf, a series and three squarings can be vectorised.
static inline float lesser_odds(float theta) {
    float u = MIN(fabsf(theta - MIDDLE), 8) / 2;
    float odds = 1 / (1 + u * (1 + u * (0.5f + u * (1.f / 6 + u * (1.f / 24 + u * (1.f / 110))))));
    odds *= odds, odds *= odds;
    return odds * odds;
}

static inline float held(float theta) { return CLIP(theta, 0, 2 * MIDDLE); }

static inline float chance_at(int link, float theta) {
    if (link == HELD) return 0.5f + 0.5f * short_sine(2 * (held(theta) - MIDDLE));
    float odds = lesser_odds(theta);
    return (theta < MIDDLE ? odds : 1) / (1 + odds);
}

// The slope of the chance: sin(2 theta) between the ends, or else 4 p (1 - p).
static inline float slope_at(int link, float theta) {
    if (link == HELD) return short_sine(2 * (MIDDLE - fabsf(held(theta) - MIDDLE)));
    float odds = lesser_odds(theta);
    return 4 * odds / ((1 + odds) * (1 + odds));
}

// The integral of the chance over the angle. For the logistic link, a series gives log(1 + odds).
static inline float integral_at(int link, float theta) {
    if (link == HELD) return MAX(theta, held(theta)) - held(theta) / 2 - slope_at(HELD, theta) / 4;
    float z = lesser_odds(theta) / (2 + lesser_odds(theta));
    return MAX(theta - MIDDLE, 0) + z / 2 * (1 + z * z * (1.f / 3 + z * z * (1.f / 4.6f)));
}

// How far a row asks its angle to move, by Fisher scoring. Under sin^2 its information about the
// angle is the constant 4, so a step is plain least squares. A sure row asks for nothing.
static inline float asked_turn(int link, float y, float theta) {
    if (link == LOGISTIC)
        return (y - chance_at(link, theta)) / MAX(slope_at(link, theta), 2 * EDGE);
    float inside = CLIP(theta, EDGE, 2 * MIDDLE - EDGE), sine = short_sine(2 * (inside - MIDDLE));
    float turn = (y - 0.5f - 0.5f * sine) / sqrtf(1 - sine * sine) + (inside - theta);
    return turn * (y - 0.5f) > 0 ? turn : 0;
}
