/* Copyright 2026: the declarations of NI-DAQmx that pfsm calls, in the form that PyDAQmx parses.
*/

#define DAQmxErrorInvalidAttributeValue (-200077)
#define DAQmxErrorInvalidDeviceID (-200220)
#define DAQmxErrorPALResourceReserved (-50103)
#define DAQmxErrorSamplesNotYetAvailable (-200284)
#define DAQmxErrorPALHardwareFault (-50152)
#define DAQmxErrorWaitForNextSampClkDetected3OrMoreSampClks (-209803)
#define DAQmxWarningWaitForNextSampClkDetectedMissedSampClk (209802)

int32 __CFUNC DAQmxCreateTask(const char taskName[], TaskHandle *taskHandle);
int32 __CFUNC DAQmxStartTask(TaskHandle taskHandle);
int32 __CFUNC DAQmxStopTask(TaskHandle taskHandle);
int32 __CFUNC DAQmxClearTask(TaskHandle taskHandle);
int32 __CFUNC DAQmxCreateAIVoltageChan(TaskHandle taskHandle, const char physicalChannel[], const char nameToAssignToChannel[], int32 terminalConfig, float64 minVal, float64 maxVal, int32 units, const char customScaleName[]);
int32 __CFUNC DAQmxCreateAOVoltageChan(TaskHandle taskHandle, const char physicalChannel[], const char nameToAssignToChannel[], float64 minVal, float64 maxVal, int32 units, const char customScaleName[]);
int32 __CFUNC DAQmxCfgSampClkTiming(TaskHandle taskHandle, const char source[], float64 rate, int32 activeEdge, int32 sampleMode, uInt64 sampsPerChan);
int32 __CFUNC DAQmxGetSampClkTerm(TaskHandle taskHandle, char *data, uInt32 bufferSize);
int32 __CFUNC DAQmxGetSampClkRate(TaskHandle taskHandle, float64 *data);
int32 __CFUNC DAQmxSetRealTimeConvLateErrorsToWarnings(TaskHandle taskHandle, bool32 data);
int32 __CFUNC DAQmxSetRealTimeWaitForNextSampClkWaitMode(TaskHandle taskHandle, int32 data);
int32 __CFUNC DAQmxGetAIConvMaxRate(TaskHandle taskHandle, float64 *data);
int32 __CFUNC DAQmxSetAIConvRate(TaskHandle taskHandle, float64 data);
int32 __CFUNC DAQmxWaitForNextSampleClock(TaskHandle taskHandle, float64 timeout, bool32 *isLate);
int32 __CFUNC DAQmxReadAnalogF64(TaskHandle taskHandle, int32 numSampsPerChan, float64 timeout, bool32 fillMode, float64 readArray[], uInt32 arraySizeInSamps, int32 *sampsPerChanRead, bool32 *reserved);
int32 __CFUNC DAQmxWriteAnalogF64(TaskHandle taskHandle, int32 numSampsPerChan, bool32 autoStart, float64 timeout, bool32 dataLayout, const float64 writeArray[], int32 *sampsPerChanWritten, bool32 *reserved);
int32 __CFUNC DAQmxGetExtendedErrorInfo(char errorString[], uInt32 bufferSize);
int32 __CFUNC DAQmxGetErrorString(int32 errorCode, char errorString[], uInt32 bufferSize);
int32 __CFUNC DAQmxGetDevAISampModes(const char device[], int32 *data, uInt32 arraySizeInElements);
int32 __CFUNC DAQmxGetDevAOSampModes(const char device[], int32 *data, uInt32 arraySizeInElements);
