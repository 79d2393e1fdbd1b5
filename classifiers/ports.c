#include "classifiers/ports.h"

static uint8_t *table_of(struct port_map *map, size_t id)
{
    return map->modules[modules[id]->transport == IPPROTO_TCP];
}

void port_map_init(struct port_map *map)
{
    memset(map, 0, sizeof *map);
    for (size_t id = 1; id < MODULE_COUNT; id++)
        for (size_t i = 0; i < COUNT_OF(modules[id]->ports) && modules[id]->ports[i]; i++)
            table_of(map, id)[modules[id]->ports[i]] = (uint8_t)id;
}

int port_map_read(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    struct config_field fields[MODULE_COUNT] = {0};
    struct u32_list lists[MODULE_COUNT] = {0};
    size_t count = 0;

    for (size_t id = 1; id < MODULE_COUNT; id++)
        if (modules[id]->ports[0])
            fields[count++] = (struct config_field){modules[id]->key, config_u32,        id * sizeof *lists,
                                                    .min = 1,         .max = UINT16_MAX, .item_size = sizeof(uint32_t)};
    int error = config_section(value, &(struct config_field){.fields = fields}, lists);

    for (size_t id = 1; id < MODULE_COUNT && !error; id++) {
        uint8_t *table = table_of(out, id);
        for (size_t port = 0; lists[id].items && port <= UINT16_MAX; port++)
            if (table[port] == id)
                table[port] = MODULE_NONE;
        for (size_t i = 0; i < lists[id].count; i++)
            table[lists[id].items[i]] = (uint8_t)id;
    }
    return error;
}
