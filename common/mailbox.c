#include "common/mailbox.h"

#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "common/memory.h"

void letters_add(struct letters *letters, union letter letter)
{
    letters->items = memory_grow(letters->items, &letters->capacity, letters->count + 1, sizeof letter);
    letters->items[letters->count++] = letter;
}

void mailbox_init(struct mailbox *mailbox)
{
    *mailbox = (struct mailbox){.fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), .mutex = PTHREAD_MUTEX_INITIALIZER};
}

void mailbox_free(struct mailbox *mailbox)
{
    close(mailbox->fd);
    free(mailbox->waiting.items);
    free(mailbox->taken.items);
}

bool mailbox_post(struct mailbox *mailbox, union letter letter, size_t limit)
{
    pthread_mutex_lock(&mailbox->mutex);
    size_t before = mailbox->waiting.count;
    if (before < limit)
        letters_add(&mailbox->waiting, letter);
    pthread_mutex_unlock(&mailbox->mutex);
    if (!before)
        eventfd_write(mailbox->fd, 1);
    return before < limit;
}

const struct letters *mailbox_take(struct mailbox *mailbox)
{
    struct letters emptied = {mailbox->taken.items, 0, mailbox->taken.capacity};

    eventfd_read(mailbox->fd, &(eventfd_t){0});
    pthread_mutex_lock(&mailbox->mutex);
    mailbox->taken = mailbox->waiting;
    mailbox->waiting = emptied;
    pthread_mutex_unlock(&mailbox->mutex);
    return &mailbox->taken;
}
