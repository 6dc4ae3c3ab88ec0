/* From volts and amperes to the gauge's integers, for the ports that get them as doubles. */
#ifndef INPUTS_H
#define INPUTS_H

#include <math.h>

#include "gauge.h"

static inline int32_t milli(double value) { return (int32_t)lround(value * 1000); }

static inline gauge_inputs inputs_of(double current_a, const double *cell_voltage_v,
                                     uint32_t cell_count, double temperature_c) {
    double least_v = cell_voltage_v[0], greatest_v = cell_voltage_v[0], sum_v = 0;
    for (uint32_t cell = 0; cell < cell_count; cell++) {
        least_v = fmin(least_v, cell_voltage_v[cell]);
        greatest_v = fmax(greatest_v, cell_voltage_v[cell]);
        sum_v += cell_voltage_v[cell];
    }
    gauge_inputs inputs = {milli(current_a), milli(least_v), milli(sum_v / cell_count),
                           milli(greatest_v), milli(temperature_c)};
    return inputs;
}

/* One of the gauge's outputs in the harness's unit, or NAN for "not ready". */
static inline double shown(int32_t value, double unit) {
    if (!gauge_read()->is_ready) return NAN;
    return value == GAUGE_NO_LIMIT_AHEAD ? INFINITY : value * unit;
}

#endif
