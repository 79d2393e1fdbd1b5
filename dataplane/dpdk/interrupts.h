/*
 * Makes DPDK's interrupt thread take turns with the threads that use the ports. When a memif's peer leaves, the driver
 * unmaps the rings on that thread, without regard for a burst or a close that is under way.
 */
#pragma once

/* After the EAL starts. Without it the interrupt thread never waits, and the calls below have no effect on it. */
int interrupts_fence(void);

/* Between these two the interrupt thread handles nothing. Any number of threads can hold it off at once. */
void interrupts_hold(void);
void interrupts_release(void);

/* For a holder, between bursts: gives the interrupt thread its turn if it waits for one. */
void interrupts_yield(void);
