/* Shows a trace each SIP message of its subscriber, by reading Sofia-SIP's log of what is sent and received. */
#pragma once

#include <sofia-sip/nta.h>
#include <stdarg.h>

/* For su_log_redirect(). All else in that log is dropped: it quotes peers, and the counters say what matters. */
void sip_tracing_take_log(void *stream, const char *format, va_list args);
void sip_tracing_add(nta_agent_t *agent);
/* Has the agents log only while somebody traces. */
void sip_tracing_tend(void);
