/* Stands in for Advantech's libbiodaq.so. */
#include <wchar.h>

#include "mirror.h"

typedef struct { int32_t range, wiring; } Channel;
typedef struct { int32_t count; Channel channels[16]; } Control;
typedef struct { int32_t number, mode, module; wchar_t description[64]; } Information;

void *TDaqCtrlBase_Create(int32_t scenario) {
    Control *control = calloc(1, sizeof(Control));
    control->count = scenario == 1 ? 16 : 4;
    for (int i = 0; i < 16; i++) control->channels[i] = (Channel){1, 1};
    note("create %d\n", scenario);
    return control;
}

uint32_t TDaqCtrlBase_setSelectedDevice(Control *control, const Information *wanted) {
    note("select %d %d %d %ls\n", wanted->number, wanted->mode, wanted->module, wanted->description);
    return fault("missing") ? 0xE0000015 : fault("busy") ? 0xE0000010 : fault("strange") ? 0xE0001234 : 0;
}

uint32_t TDaqCtrlBase_LoadProfile(Control *control, const wchar_t *path) { return note("profile %ls\n", path), 0; }
void TDaqCtrlBase_Dispose(Control *control) { note("release\n"), free(control); }
void *TAiCtrlBase_getChannels(Control *control) { return control; }
void *TAoCtrlBase_getChannels(Control *control) { return control; }
int32_t TArray_getLength(Control *control) { return control->count; }
void *TArray_getItem(Control *control, int32_t index) { return &control->channels[index]; }
int32_t TAiChannel_getValueRange(Channel *channel) { return channel->range; }
int32_t TAoChannel_getValueRange(Channel *channel) { return channel->range; }
int32_t TAiChannel_getSignalType(Channel *channel) { return channel->wiring; }
uint32_t TAiChannel_setSignalType(Channel *channel, int32_t wiring) { return channel->wiring = wiring, 0; }
uint32_t TAiChannel_setValueRange(Channel *channel, int32_t range) { return channel->range = range, 0; }

uint32_t TAoChannel_setValueRange(Channel *channel, int32_t range) {
    if (fault("range")) return 0xA0000003;
    note("range %d\n", range);
    return channel->range = range, 0;
}

uint32_t TInstantAiCtrl_ReadAny(Control *control, int32_t first, int32_t count, void *raw, double *volts) {
    if (first != 0 || count < 2 || raw) return 0xE0000001;
    if (fault("read")) return note("failed read\n"), 0xE000001C;
    mirror_read(volts);
    further_read(volts, count);
    if (count == 3) volts[count - 1] = volts[1], volts[1] = -1; /* differential: the sensors are on 0 and 2 */
    return 0;
}

uint32_t TInstantAoCtrl_WriteAny(Control *control, int32_t first, int32_t count, void *raw, double *volts) {
    if (first != 0 || count < 2 || raw) return 0xE0000001;
    if (fault("write") || (fault("glitch") && readings == fault_after)) return note("failed write\n"), 0xE000001C;
    if (count > 2) note("third %.6f\n", volts[2]);
    return mirror_write(volts), 0;
}

uint32_t AdxEnumToString(const wchar_t *kind, int32_t value, int32_t length, wchar_t *text) {
    return swprintf(text, length, L"%lsNumber%X", kind, value & 0xFFFF), 0;
}
