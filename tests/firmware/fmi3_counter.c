/* A co-simulation FMU of FMI 3, with an array input, single-precision values and a binary memory.
 * The test adds empty functions for the rest of the standard. */
#include <stdio.h>
#include <string.h>

#include "fmi3Functions.h"

static double cells_v[12];
static fmi3Float32 current_a, soc_pct = -1, capacity_ah = 1;
static fmi3Byte power_ons;

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources,
    fmi3Boolean visible, fmi3Boolean logs, fmi3Boolean events, fmi3Boolean early,
    const fmi3ValueReference required[], size_t count, fmi3InstanceEnvironment environment,
    fmi3LogMessageCallback log, fmi3IntermediateUpdateCallback update) {
    return cells_v;
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance instance) {
    printf("power-on %d\n", ++power_ons);
    return fmi3OK;
}

fmi3Status fmi3SetFloat64(fmi3Instance instance, const fmi3ValueReference references[],
                          size_t count, const fmi3Float64 values[], size_t value_count) {
    if (count != 1 || value_count != 12) return fmi3Error;
    memcpy(cells_v, values, sizeof cells_v);
    return fmi3OK;
}

fmi3Status fmi3SetFloat32(fmi3Instance instance, const fmi3ValueReference references[],
                          size_t count, const fmi3Float32 values[], size_t value_count) {
    *(references[0] == 2 ? &current_a : &capacity_ah) = values[0];
    return fmi3OK;
}

fmi3Status fmi3GetFloat32(fmi3Instance instance, const fmi3ValueReference references[],
                          size_t count, fmi3Float32 values[], size_t value_count) {
    values[0] = soc_pct;
    return fmi3OK;
}

fmi3Status fmi3SetBinary(fmi3Instance instance, const fmi3ValueReference references[], size_t count,
                         const size_t sizes[], const fmi3Binary values[], size_t value_count) {
    power_ons = values[0][0];
    return fmi3OK;
}

fmi3Status fmi3GetBinary(fmi3Instance instance, const fmi3ValueReference references[], size_t count,
                         size_t sizes[], fmi3Binary values[], size_t value_count) {
    sizes[0] = 1;
    values[0] = &power_ons;
    return fmi3OK;
}

fmi3Status fmi3DoStep(fmi3Instance instance, fmi3Float64 time_s, fmi3Float64 step_s,
                      fmi3Boolean is_final, fmi3Boolean *has_event, fmi3Boolean *terminates,
                      fmi3Boolean *is_early, fmi3Float64 *reached_s) {
    if (soc_pct < 0) soc_pct = 50 + (cells_v[11] - 3.73) * 100;
    soc_pct -= current_a * step_s / 36 / capacity_ah;
    return current_a > 50 ? fmi3Error : fmi3OK;
}
