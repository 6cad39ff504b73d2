/* ==== How far learning is trusted ====
 *
 * Trust blends the Q-filter in use: none at 0, the safe one at SAFE_TRUST, the bold one at BOLD_TRUST. After each
 * harmless span it rises a little, up to a ceiling. After a harmful one, both drop.
 */

enum { WAITING, HARMLESS, HARMFUL }; /* verdicts */

static const int LESSON_LAG = ${trust_watch.period}; /* ticks from a lesson to its effect */
static const int TRUST_SPAN = ${trust_watch.span}; /* ticks */
static const real SMALL_ERROR = ${trust_watch.small}; /* above it, the model is too far off for the bold filter */

static const real SAFE_TRUST = ${trust.SAFE};
static const real BOLD_TRUST = ${trust.BOLD};
static const real NEGLIGIBLE_TRUST = ${trust._NEGLIGIBLE_TRUST};
static const real TRUST_RISE = ${trust._RISE}; /* per tick */
static const real CEILING_RISE = ${trust._FORGIVENESS};
static const real TRUST_SETBACK = ${trust._SETBACK}; /* the new trust, over that at which the error grew */
static const real CEILING_SETBACK = ${trust._CEILING_SETBACK};
static const real HARMFUL_GROWTH = ${trust._GROWTH}; /* of the error, over the best span */
static const real WORSE_THAN_UNLEARNT = ${trust._WORSE_THAN_UNLEARNT};
static const real FORGETTING = ${trust._FORGETTING}; /* rise of the best error per span */
/* Above SAFE_TRUST a wary watch keeps less trust after harm, and forgives and forgets more slowly. */
static const int IS_WARY = ${trust_watch.is_wary};
static const real WARY_SETBACK = ${trust._WARY_SETBACK};
static const real WARY_SLOWNESS = ${trust._WARY_SLOWNESS};
static const real BUILDING_UP = ${trust._BUILDING_UP}; /* the span before a harmful one, over the best; not a knock */
static const real QUIET_SHARE = ${trust._QUIET}; /* of a small error: bold learning should soon leave less */
static const int NOISY_TICKS = ${trust._NOISY_TICKS}; /* that it has for that, or these spans if they are longer */
static const int NOISY_SPANS = ${trust._NOISY_SPANS};

static void reset_trust(pfsm_trust *watch)
{
    watch->trust = ${trust_watch.trust};
    watch->ceiling = ${trust_watch.ceiling};
    watch->best = (real)INFINITY;
}

static void set_back(pfsm_trust *watch, int is_wary)
{
    watch->ceiling = CEILING_SETBACK * watch->trust;
    if (is_wary && watch->last > BUILDING_UP * watch->best) {
        watch->has_diverged = 1;
        watch->ceiling = smaller(watch->ceiling, SAFE_TRUST + WARY_SETBACK * (watch->trust - SAFE_TRUST));
    }
    watch->trust = smaller(TRUST_SETBACK * watch->trust, SAFE_TRUST);
    watch->best = (real)INFINITY;
}

/* Boldness gains nothing while much error is left, and a divergence could hide in it. */
static void limit_boldness_in_noise(pfsm_trust *watch, int is_wary)
{
    const int is_noisy = is_wary && watch->left > QUIET_SHARE * SMALL_ERROR * (real)watch->ticks;
    watch->noisy_ticks = is_noisy ? watch->noisy_ticks + watch->ticks : 0;
    watch->left = 0;
    if (watch->noisy_ticks > NOISY_TICKS && watch->noisy_ticks > NOISY_SPANS * TRUST_SPAN) {
        watch->ceiling = SAFE_TRUST;
        watch->noisy_ticks = 0;
    }
}

/* Take in one tick's error. The verdict is WAITING until a span ends, which harm can make it do early. */
static int judge(pfsm_trust *watch, real tracking_error, real correction)
{
    watch->total += tracking_error + correction;
    watch->left += tracking_error;
    watch->ticks++;
    const real trust = watch->trust, ticks = (real)watch->ticks;
    const real tolerable = trust > SAFE_TRUST ? SMALL_ERROR : WORSE_THAN_UNLEARNT * watch->unlearnt;
    const real allowed = smaller(HARMFUL_GROWTH * watch->best, tolerable);
    const int harmful = trust > NEGLIGIBLE_TRUST && watch->total > allowed * (real)TRUST_SPAN;
    const int is_wary = IS_WARY && trust > SAFE_TRUST;
    const int patience = is_wary ? 0 : LESSON_LAG;
    if (watch->ticks < (harmful ? patience : TRUST_SPAN))
        return WAITING;

    limit_boldness_in_noise(watch, is_wary);
    const real mean = watch->total / ticks;
    watch->total = 0;
    watch->ticks = 0;
    if (watch->unlearnt == 0 || trust <= NEGLIGIBLE_TRUST) { /* with nothing learnt, the surroundings changed */
        watch->unlearnt = mean;
        watch->ceiling = larger(watch->ceiling, SAFE_TRUST);
    } else if (harmful) {
        set_back(watch, is_wary);
        return HARMFUL;
    }
    const real forgetting = FORGETTING * (is_wary ? WARY_SLOWNESS : 1);
    const real rise = CEILING_RISE * (watch->has_diverged && watch->ceiling > SAFE_TRUST ? WARY_SLOWNESS : 1);
    watch->last = mean;
    watch->best = smaller((1 + forgetting) * watch->best, mean);
    watch->ceiling = smaller(watch->ceiling + rise * ticks, BOLD_TRUST);
    const real deserved = mean < SMALL_ERROR ? BOLD_TRUST : SAFE_TRUST;
    watch->trust = smaller(trust + TRUST_RISE * ticks, smaller(watch->ceiling, deserved));
    return HARMLESS;
}
