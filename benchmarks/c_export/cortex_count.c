/* Replays the file `ticks` under QEMU, and prints the instructions of each tick, and then the bytes of stack used.
 *
 * The file has a row for each tick: its inputs, and then its reference. With -icount, the system timer advances by a
 * fixed amount for each instruction, which a loop of known length measures.
 */
#include <stdio.h>

#include "pfsm.h"

#define SYSTICK ((volatile unsigned *)0xE000E010) /* control, reload, value; it counts down */
enum { TIMER_MASK = 0xFFFFFF, LOOPS = 50000, STACK_WORDS = 1024, PAINT = 0x5AA5C33C };

static double counts_per_instruction(void)
{
    unsigned left = LOOPS;
    const unsigned start = SYSTICK[2];
    __asm__ volatile("1: subs %0, #1\n bne 1b" : "+r"(left) : : "cc");
    return ((start - SYSTICK[2]) & TIMER_MASK) / (2.0 * LOOPS);
}

int main(void)
{
    static pfsm_state state;
    static pfsm_real row[PFSM_INPUTS + PFSM_PREVIEW * PFSM_SENSORS], command[PFSM_ACTUATORS];
    FILE *file = fopen("ticks", "rb");
    int stack_words = 0;
    SYSTICK[1] = TIMER_MASK;
    SYSTICK[0] = 5; /* on, from the processor's clock */
    counts_per_instruction(); /* the timer reads 0 until its first count */
    const double scale = counts_per_instruction();
    pfsm_reset(&state);
    while (fread(row, sizeof row, 1, file) == 1) {
        volatile unsigned *stack;
        __asm__ volatile("mov %0, sp" : "=r"(stack));
        for (int i = 1; i <= STACK_WORDS; i++)
            stack[-i] = PAINT;
        const unsigned start = SYSTICK[2];
        const int fault = pfsm_step(&state, row, row + PFSM_INPUTS, command);
        const unsigned counts = (start - SYSTICK[2]) & TIMER_MASK;
        for (int i = stack_words + 1; i <= STACK_WORDS; i++)
            if (stack[-i] != PAINT)
                stack_words = i;
        if (fault)
            break;
        printf("%d\n", (int)(counts / scale));
    }
    printf("%d\n", 4 * stack_words);
    return 0;
}
