"""Control laws: the matrices that a plan stores, and the kernels that use them on each tick."""
