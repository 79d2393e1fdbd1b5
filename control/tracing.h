/* Puts control's Diameter and link messages into words for `tollgate trace`. */
#pragma once

#include "sig/diameter/diameter.h"
#include "sig/link/link.h"

void tracing_note_diameter(const struct diameter_message *message, bool is_received);
void tracing_note_link(const char *msisdn, const struct link_message *message);
