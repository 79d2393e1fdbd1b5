#include "cli/command.h"

#include <getopt.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/log.h"
#include "common/text.h"

#define FIRST_CODE 256

int command_misuse(const struct arguments *arguments, const char *format, ...)
{
    const char *name = arguments->command < COMMAND_COUNT ? commands[arguments->command].name : "";
    char message[1024];
    va_list args;

    va_start(args, format);
    vsnprintf(message, sizeof message, format, args);
    va_end(args);
    log_error("%s (see: tollgate %s%s--help)", message, name, *name ? " " : "");
    return EXIT_USAGE;
}

static void print_overview(FILE *out)
{
    fputs("Tollgate meters and charges a mobile operator's traffic.\n\nUsage: tollgate COMMAND "
          "[OPTION]...\n\nCommands:\n",
          out);
    for (size_t i = 0; i < COMMAND_COUNT; i++)
        fprintf(out, "  %-19s%s\n", commands[i].name, commands[i].summary);
    fputs("\nFor a command's options: tollgate COMMAND --help\n\nExample:\n  tollgate replay gi.pcap\n", out);
}

static void print_help(const struct command *command)
{
    printf("%s.\n\nUsage: tollgate %s [OPTION]... %s\n\nOptions:\n", command->summary, command->name,
           command->operands);
    for (size_t i = 0; i < OPTION_COUNT; i++) {
        char form[64];
        if (!command_takes(command, i))
            continue;
        snprintf(form, sizeof form, "--%s %s", option_infos[i].name,
                 option_infos[i].value ? option_infos[i].value : "");
        if (option_infos[i].letter)
            printf("  -%c, %-24s%s\n", option_infos[i].letter, form, option_infos[i].help);
        else
            printf("      %-24s%s\n", form, option_infos[i].help);
    }
    printf("\nA FILE of - is standard input or output.\n\nExample:\n  tollgate %s\n", command->example);
}

static int reject_option(const struct arguments *arguments, const char *given)
{
    struct span text = span_of(given + strspn(given, "-"));
    char name[64];
    struct suggestion suggestion = {.word = name};

    span_to_string(span_cut(&text, '='), name, sizeof name);
    for (size_t i = 0; i < OPTION_COUNT && strlen(name) > 1; i++)
        text_suggest(&suggestion, option_infos[i].name);
    if (suggestion.best)
        return command_misuse(arguments, "unknown option %s; did you mean --%s?", given, suggestion.best);
    return command_misuse(arguments, "unknown option %s", given);
}

/* Abbreviations are refused, because a later release's new option could make one ambiguous. */
static bool is_abbreviated(char **argv, size_t id)
{
    struct span given = span_of(argv[optind - 1 - (optarg == argv[optind - 1])]);
    return !span_equal(span_after(span_cut(&given, '='), 2), span_of(option_infos[id].name));
}

static int read_options(int argc, char **argv, struct arguments *arguments)
{
    struct option longs[OPTION_COUNT + 1] = {0};
    char shorts[2 * OPTION_COUNT + 2] = ":";

    for (int i = 0; i < OPTION_COUNT; i++) {
        longs[i] = (struct option){option_infos[i].name, option_infos[i].value != NULL, NULL, FIRST_CODE + i};
        if (option_infos[i].letter)
            sprintf(strchr(shorts, 0), "%c%s", option_infos[i].letter, option_infos[i].value ? ":" : "");
    }
    for (int code; (code = getopt_long(argc, argv, shorts, longs, NULL)) != -1;) {
        size_t id = 0;
        while (id < OPTION_COUNT && code != FIRST_CODE + (int)id && code != option_infos[id].letter)
            id++;
        if (code == ':')
            return command_misuse(arguments, "%s needs a value", argv[optind - 1]);
        if (id == OPTION_COUNT || (code >= FIRST_CODE && is_abbreviated(argv, id)))
            return reject_option(arguments, optopt > ' ' && optopt < FIRST_CODE
                                                ? (char[]){'-', (char)optopt, 0}
                                                : argv[optind - 1 - (optarg == argv[optind - 1])]);
        if (arguments->values[id] && id != OPTION_SUBSCRIBERS && optarg)
            return command_misuse(arguments, "--%s is given twice", option_infos[id].name);
        arguments->values[id] = optarg ? optarg : "";
        if (id == OPTION_SUBSCRIBERS)
            arguments->subscribers.items[arguments->subscribers.count++] = optarg;
    }
    arguments->operands = argv + optind;
    arguments->operand_count = (size_t)(argc - optind);
    return EXIT_DONE;
}

static int find_command(struct arguments *arguments)
{
    char **words = arguments->operands;
    char *both = memory_format("%s %s", words[0], arguments->operand_count > 1 ? words[1] : "");
    struct suggestion suggestion = {.word = words[0]};
    bool is_group = false;

    for (size_t i = 0; i < COMMAND_COUNT; i++) {
        size_t used = !strcmp(commands[i].name, both) ? 2 : !strcmp(commands[i].name, words[0]);
        if (used) {
            arguments->command = (enum command_id)i;
            arguments->operands += used;
            arguments->operand_count -= used;
        }
        is_group |= !strncmp(commands[i].name, both, strlen(words[0]) + 1);
        text_suggest(&suggestion, commands[i].name);
    }
    free(both);
    if (arguments->command < COMMAND_COUNT || (is_group && arguments->values[OPTION_HELP]))
        return EXIT_DONE;
    if (is_group)
        return command_misuse(arguments, "\"%s\" needs one of its subcommands", words[0]);
    if (suggestion.best)
        return command_misuse(arguments, "unknown command \"%s\"; did you mean \"%s\"?", words[0], suggestion.best);
    return command_misuse(arguments, "unknown command \"%s\"", words[0]);
}

static int check_usage(const struct arguments *arguments)
{
    const struct command *command = &commands[arguments->command];

    for (size_t i = 0; i < OPTION_COUNT; i++)
        if (arguments->values[i] && !command_takes(command, i))
            return command_misuse(arguments, "%s has no option --%s", command->name, option_infos[i].name);
    if (arguments->operand_count < command->operands_min)
        return command_misuse(arguments, "%s needs %s", command->name, command->operands);
    if (arguments->operand_count > command->operands_max)
        return command_misuse(arguments, "unexpected argument \"%s\"", arguments->operands[command->operands_max]);
    return EXIT_DONE;
}

static void answer_and_exit(const struct arguments *arguments)
{
    if (arguments->values[OPTION_VERSION])
        puts("tollgate " TOLLGATE_VERSION);
    else if (arguments->command < COMMAND_COUNT)
        print_help(&commands[arguments->command]);
    else
        print_overview(arguments->values[OPTION_HELP] ? stdout : stderr);
    exit(arguments->values[OPTION_VERSION] || arguments->values[OPTION_HELP] ? EXIT_DONE : EXIT_USAGE);
}

void command_parse(int argc, char **argv, struct arguments *arguments)
{
    /* A reader that has gone, or a file size limit, then shows as a write error that names the output. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    *arguments = (struct arguments){.command = COMMAND_COUNT, .argv = argv};
    arguments->subscribers.items = memory_alloc((size_t)argc * sizeof(char *));

    int status = read_options(argc, argv, arguments);
    if (!status && arguments->operand_count && !strcmp(arguments->operands[0], "help")) {
        arguments->values[OPTION_HELP] = "";
        arguments->operands++;
        arguments->operand_count--;
    }
    if (!status && arguments->operand_count)
        status = find_command(arguments);
    if (!status &&
        (arguments->command == COMMAND_COUNT || arguments->values[OPTION_HELP] || arguments->values[OPTION_VERSION]))
        answer_and_exit(arguments);
    if (status || (status = check_usage(arguments)))
        exit(status);
}
