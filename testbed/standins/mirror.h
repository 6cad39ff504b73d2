/* The mirror behind both stand-in drivers, their log, and their injected faults.
 *
 * STANDIN_LOG    file to log every call to
 * STANDIN_FAULT  name of a fault; STANDIN_AFTER is the reading from which it acts
 * STANDIN_START  the two volts that the outputs are at before the first write
 */
#include <math.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static FILE *log_file;
static const char *fault_name = "";
static long fault_after, readings;
static double tilt[2], frozen[2], outputs[2] = {5, 5};

__attribute__((constructor)) static void set_up(void) {
    if (getenv("STANDIN_LOG") && (log_file = fopen(getenv("STANDIN_LOG"), "a"))) setvbuf(log_file, NULL, _IOLBF, 0);
    if (getenv("STANDIN_FAULT")) fault_name = getenv("STANDIN_FAULT");
    if (getenv("STANDIN_AFTER")) fault_after = atol(getenv("STANDIN_AFTER"));
    if (getenv("STANDIN_START")) sscanf(getenv("STANDIN_START"), "%lf %lf", outputs, outputs + 1);
    for (int i = 0; i < 2; i++) tilt[i] = 1.1 * (outputs[i] - 5);
}

static void note(const char *format, ...) {
    if (!log_file) return;
    va_list values;
    va_start(values, format);
    vfprintf(log_file, format, values);
    va_end(values);
}

static int fault(const char *name) { return readings >= fault_after && !strcmp(fault_name, name); }

/* Inputs past the two sensors carry their own number, in volts. */
static void further_read(double *volts, int count) {
    for (int i = 2; i < count; i++) volts[i] = i;
}

/* 0.022 mrad per piezo volt through one lag: the model in standins/__init__.py. */
static void mirror_write(const double *volts) {
    note("write %.6f %.6f\n", volts[0], volts[1]);
    double gain = fault("reversed") ? -1.1 : 1.1;
    for (int i = 0; i < 2; i++) tilt[i] = 0.3 * tilt[i] + 0.7 * gain * (volts[fault("swapped") ? 1 - i : i] - 5);
}

static void mirror_read(double *volts) {
    if (fault("stall") && readings == fault_after) nanosleep(&(struct timespec){0, 20000000}, NULL);
    while (fault("hang")) nanosleep(&(struct timespec){1, 0}, NULL);
    if (fault("slow")) nanosleep(&(struct timespec){0, 2000000}, NULL);
    for (int i = 0; i < 2; i++) {
        if (!fault("frozen")) frozen[i] = fmin(fmax(5 + tilt[i] + 0.01 * (drand48() - 0.5), 0), 10);
        volts[i] = fault("railed") ? 10 : fault("nan") ? NAN : frozen[i];
    }
    readings++;
    note("read %.6f %.6f\n", volts[0], volts[1]);
}
