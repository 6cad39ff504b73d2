/* ==== Complex numbers ==== */

static inline pfsm_complex complex_of(real re, real im)
{
    pfsm_complex value;
    value.re = re;
    value.im = im;
    return value;
}

static inline pfsm_complex conjugate(pfsm_complex a) { return complex_of(a.re, -a.im); }
static inline real along(pfsm_complex a, pfsm_complex b) { return a.re * b.re + a.im * b.im; }

static inline pfsm_complex product_of(pfsm_complex a, pfsm_complex b)
{
    return complex_of(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re);
}

static inline void add_scaled(pfsm_complex *sum, real scale, pfsm_complex a)
{
    sum->re += scale * a.re;
    sum->im += scale * a.im;
}
