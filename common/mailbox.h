/* Hands numbers or pointers from any thread to one that waits on a descriptor. */
#pragma once

#include <pthread.h>

#include "common/util.h"

union letter {
    void *pointer;
    uint64_t number;
};

struct letters {
    union letter *items;
    size_t count, capacity;
};

struct mailbox {
    int fd; /* readable when there is mail */
    pthread_mutex_t mutex;
    struct letters waiting, taken;
};

void letters_add(struct letters *letters, union letter letter);

void mailbox_init(struct mailbox *mailbox);
void mailbox_free(struct mailbox *mailbox);
/* False, and nothing is posted, when `limit` letters wait already. */
bool mailbox_post(struct mailbox *mailbox, union letter letter, size_t limit);
/* All that waits, in order, valid until the next call. */
const struct letters *mailbox_take(struct mailbox *mailbox);
