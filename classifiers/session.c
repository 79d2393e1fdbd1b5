#include "classifiers/session.h"

void session_conclude(struct session *session, uint16_t transaction, enum app_carrier carrier)
{
    struct classifier *classifier = session->classifier;
    struct label *label = session_label(session, transaction);

    if (!label)
        return;
    struct app app =
        app_of_host(classifier->apps, label_read(label, &classifier->names).host, session->server.address, carrier);
    label->app = app.id;
    label->category = app.category;
    session_settle(session, transaction);
}

void session_flag(struct session *session, uint16_t transaction, enum flag flag)
{
    struct label *label = session_label(session, transaction);
    if (label)
        label->flags |= (uint16_t)flag;
}

void session_finish_with_host(struct session *session, struct span host, enum app_carrier carrier)
{
    struct label *label = session_label(session, 0);

    if (label && host.len)
        label_set_host(label, &session->classifier->names, url_host(host));
    session_conclude(session, 0, carrier);
    session->finished = true;
}
