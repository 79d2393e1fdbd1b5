/* Answers HTTP in the server's place, with no state, so that nothing of a blocked connection is forwarded. */
#pragma once

#include "common/span.h"

#define REDIRECT_FRAME_MAX 640

/* Writes the answer to an Ethernet frame from the subscriber and returns its length, or 0 when it needs none. */
size_t redirect_answer(struct span frame, const char *url, uint8_t out[REDIRECT_FRAME_MAX]);
