#include "classifiers/module.h"

#define X(name) extern const struct module name##_module;
MODULES(X)
#undef X

const struct module *const modules[MODULE_COUNT] = {
#define X(name) [MODULE_##name] = &name##_module,
    MODULES(X)
#undef X
};

const char *module_name(uint8_t id, uint8_t transport)
{
    if (id)
        return modules[id]->name;
    return transport == IPPROTO_TCP ? "tcp" : "other";
}
