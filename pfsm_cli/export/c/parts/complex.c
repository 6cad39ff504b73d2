/* ==== Complex numbers ==== */

typedef pfsm_complex pair;

static inline pair complex_of(real re, real im) { const pair value = {re, im}; return value; }
static inline pair conjugate(pair a) { return complex_of(a.re, -a.im); }
static inline pair scaled(real factor, pair a) { return complex_of(factor * a.re, factor * a.im); }
static inline pair sum_of(pair a, pair b) { return complex_of(a.re + b.re, a.im + b.im); }
static inline pair difference_of(pair a, pair b) { return complex_of(a.re - b.re, a.im - b.im); }
static inline pair product_of(pair a, pair b) { return complex_of(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re); }
