/* Stands in for NI's libnidaqmx.so. With STANDIN_USB set, it has no hardware-timed single point, and no internal inputs. */
#include "mirror.h"

typedef struct { int output, running, internal; double rate, next_edge; } Task;
static int clock_stopped;

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

int32_t DAQmxCreateTask(const char *name, Task **task) { return note("create\n"), *task = calloc(1, sizeof(Task)), 0; }
int32_t DAQmxClearTask(Task *task) { return note("release\n"), free(task), 0; }
int32_t DAQmxStopTask(Task *task) { return task->running = 0; }
int32_t DAQmxGetSampClkRate(Task *task, double *rate) { return *rate = task->rate, 0; }
int32_t DAQmxGetSampClkTerm(Task *task, char *text, uint32_t size) { return snprintf(text, size, "/Dev1/ai/SampleClock"), 0; }
int32_t DAQmxSetRealTimeConvLateErrorsToWarnings(Task *task, uint32_t on) { return 0; }
int32_t DAQmxSetRealTimeWaitForNextSampClkWaitMode(Task *task, int32_t mode) { return 0; }
int32_t DAQmxGetAIConvMaxRate(Task *task, double *rate) { return *rate = 80000, 0; }
int32_t DAQmxSetAIConvRate(Task *task, double rate) { return note("conversions %g\n", rate), 0; }
int32_t DAQmxGetErrorString(int32_t code, char *text, uint32_t size) { return snprintf(text, size, "late"), 0; }

int32_t DAQmxGetExtendedErrorInfo(char *text, uint32_t size) {
    return snprintf(text, size, fault("garbled") ? "Ger\xe4t" : "stand-in fault: %s", fault_name), 0;
}

int32_t DAQmxGetDevAISampModes(const char *device, int32_t *modes, uint32_t count) {
    modes[0] = 10178, modes[1] = getenv("STANDIN_USB") ? 0 : 12522;
    return fault("missing") ? -200220 : 0;
}

int32_t DAQmxGetDevAOSampModes(const char *device, int32_t *modes, uint32_t count) {
    return DAQmxGetDevAISampModes(device, modes, count);
}

int32_t DAQmxStartTask(Task *task) {
    if (fault("busy")) return -50103;
    if (fault("iommu") && task->rate) return -50152;
    return task->running = 1, task->next_edge = task->rate ? now() + 1 / task->rate : 0, 0;
}

int32_t DAQmxCreateAIVoltageChan(Task *task, const char *channels, const char *name, int32_t wiring, double low,
                                 double high, int32_t units, const char *scale) {
    task->internal = strstr(channels, "_vs_aognd") != NULL;
    if (task->internal && getenv("STANDIN_USB")) return -200170;
    return note("inputs %s %d %g %g\n", channels, wiring, low, high), 0;
}

int32_t DAQmxCreateAOVoltageChan(Task *task, const char *channels, const char *name, double low, double high,
                                 int32_t units, const char *scale) {
    return note("outputs %s %g %g\n", channels, low, high), task->output = strstr(channels, "ao2") ? 3 : 2, 0;
}

int32_t DAQmxCfgSampClkTiming(Task *task, const char *source, double rate, int32_t edge, int32_t mode, uint64_t count) {
    return note("clock %g %d %s\n", rate, mode, source), task->rate = rate, 0;
}

int32_t DAQmxWaitForNextSampleClock(Task *task, double timeout, uint32_t *late) {
    if (fault("clock")) clock_stopped = 1;
    if (!task->running || !task->rate || clock_stopped) return -200284;
    *late = now() > task->next_edge;
    int missed_three = now() > task->next_edge + 2 / task->rate;
    while (task->next_edge < now()) task->next_edge += 1 / task->rate;
    while (now() < task->next_edge) {}
    task->next_edge += 1 / task->rate;
    if (missed_three) return note("missed three\n"), -209803;
    return *late ? 209802 : 0;
}

int32_t DAQmxReadAnalogF64(Task *task, int32_t count, double timeout, uint32_t layout, double *volts, uint32_t size,
                           int32_t *done, uint32_t *reserved) {
    if (!task->running || task->output || size < 2) return -200088;
    if (task->internal) {
        for (uint32_t i = 0; i < size; i++) volts[i] = outputs[i % 2];
        return *done = 1, 0;
    }
    if (fault("read") || fault("garbled")) return note("failed read\n"), -200284;
    return mirror_read(volts), further_read(volts, size), *done = 1, 0;
}

int32_t DAQmxWriteAnalogF64(Task *task, int32_t count, uint32_t start, double timeout, uint32_t layout,
                            const double *volts, int32_t *done, uint32_t *reserved) {
    if (!task->running || !task->output) return -200088;
    if (fault("write") || (fault("glitch") && readings == fault_after)) return note("failed write\n"), -50152;
    if (task->output == 3) note("third %.6f\n", volts[2]);
    if (!(task->rate && clock_stopped)) mirror_write(volts); /* without its clock, a timed output does not move */
    return *done = 1, 0;
}
