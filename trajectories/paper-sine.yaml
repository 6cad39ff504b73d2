# The sine of the paper's Tables 1 and 2. The keys are the flags of `pfsm gentraj`.
shape: sine
freq: 100       # Hz
amp: 0.8        # mrad; a list gives one value per axis
duration: 0.3   # s
