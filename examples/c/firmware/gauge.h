/* An example fuel gauge for packs of Samsung INR21700-30T cells. It knows nothing of bms-hil. */
#ifndef GAUGE_H
#define GAUGE_H

#include <stdbool.h>
#include <stdint.h>

#define GAUGE_TASK_MS 100
#define GAUGE_NO_LIMIT_AHEAD INT32_MAX

/* What the gauge keeps through a power cycle. */
typedef struct {
    int32_t health_ppm; /* learnt capacity over new capacity */
    int32_t health_weight; /* of the measurements behind health_ppm; 0 if there were none */
    int32_t resistance_ppm; /* learnt resistance over new resistance; 0 if unknown */
} gauge_memory;

typedef struct {
    int32_t current_ma; /* of the pack; discharge is positive */
    int32_t min_cell_mv;
    int32_t mean_cell_mv;
    int32_t max_cell_mv;
    int32_t temperature_mc; /* thousandths of a degree Celsius */
} gauge_inputs;

typedef struct {
    bool is_ready; /* until it is, the rest means nothing */
    int32_t soc_ppm;
    int32_t soh_ppm;
    int32_t discharge_limit_ma;
    int32_t charge_limit_ma;
    int32_t time_to_empty_s; /* or GAUGE_NO_LIMIT_AHEAD */
} gauge_outputs;

/* Call once after power-on. `stored` is NULL if the memory is blank. */
void gauge_start(int32_t cells_in_parallel, int32_t rated_current_ma, const gauge_memory *stored);

/* Call every GAUGE_TASK_MS. */
void gauge_task(const gauge_inputs *inputs);

const gauge_outputs *gauge_read(void);

void gauge_store(gauge_memory *memory);

#endif
