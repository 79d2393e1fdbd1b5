/* A step of the build: writes the man pages into a directory, and bash's completion on standard output. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "cli/command.h"

static void put_roff(FILE *out, const char *text)
{
    for (; *text; text++)
        if (*text == '-' || *text == '\\')
            fputs(*text == '-' ? "\\-" : "\\e", out);
        else
            fputc(*text, out);
}

struct page_name {
    char text[64];
};

static struct page_name page_of(const char *command)
{
    struct page_name name;

    snprintf(name.text, sizeof name.text, "tollgate%s%s", *command ? "-" : "", command);
    for (char *space; (space = strchr(name.text, ' '));)
        *space = '-';
    return name;
}

static FILE *begin_page(const char *directory, const char *command, const char *summary, const char *operands)
{
    struct page_name name = page_of(command);
    char path[4096];

    snprintf(path, sizeof path, "%s/%s.1", directory, name.text);
    FILE *out = fopen(path, "w");
    if (!out) {
        perror(path);
        exit(EXIT_FAILED);
    }
    fprintf(out, ".TH %s 1 \"\" \"Tollgate " TOLLGATE_VERSION "\"\n.SH NAME\n%s \\- ", name.text, name.text);
    put_roff(out, summary);
    fprintf(out, "\n.SH SYNOPSIS\n.B tollgate %s\n[OPTION]... %s\n", command, operands);
    return out;
}

static bool end_page(FILE *out, const char *example)
{
    fputs(".SH EXIT STATUS\n0 when it is done, 1 when it has failed, and 2 for wrong usage or configuration.\n.SH "
          "EXAMPLE\n.nf\ntollgate ",
          out);
    put_roff(out, example);
    fputs("\n.fi\n.SH SEE ALSO\n.BR tollgate (1),\nand the manual in share/doc/tollgate.\n", out);
    return !fclose(out);
}

static bool write_page(const char *directory, const struct command *command)
{
    FILE *out = begin_page(directory, command->name, command->summary, command->operands);

    fputs(".SH OPTIONS\nA FILE of \\- is standard input or output.\n", out);
    for (size_t i = 0; i < OPTION_COUNT; i++) {
        const struct option_info *option = &option_infos[i];

        if (!command_takes(command, i))
            continue;
        fputs(".TP\n\\fB", out);
        if (option->letter)
            fprintf(out, "\\-%c, ", option->letter);
        fputs("\\-\\-", out);
        put_roff(out, option->name);
        fprintf(out, "\\fR \\fI%s\\fR\n", option->value ? option->value : "");
        put_roff(out, option->help);
        fputc('\n', out);
    }
    return end_page(out, command->example);
}

static bool write_overview(const char *directory)
{
    FILE *out = begin_page(directory, "", "Meter and charge a mobile operator's traffic", "COMMAND");

    fputs(".SH COMMANDS\n", out);
    for (const struct command *command = commands; command < commands + COMMAND_COUNT; command++)
        fprintf(out, ".TP\n.B %s\n%s. See\n.BR %s (1).\n", command->name, command->summary,
                page_of(command->name).text);
    return end_page(out, "replay gi.pcap");
}

static void print_completion(void)
{
    fputs("# shellcheck shell=bash\n_tollgate() {\n    local word=${COMP_WORDS[COMP_CWORD]} "
          "before=\"${COMP_WORDS[*]:1:COMP_CWORD-1} \" name choices=\n    local -A options=(\n",
          stdout);
    for (const struct command *command = commands; command < commands + COMMAND_COUNT; command++) {
        printf("        ['%s']='", command->name);
        for (size_t i = 0; i < OPTION_COUNT; i++)
            if (command_takes(command, i))
                printf(" --%s", option_infos[i].name);
        puts("'");
    }
    puts("    )\n"
         "    before=${before# }\n"
         "    for name in \"${!options[@]}\"; do\n"
         "        if [[ $before == \"$name \"* ]]; then\n"
         "            [[ $word == -* ]] && choices=${options[$name]}\n"
         "        elif [[ $name == \"$before\"* ]]; then\n"
         "            name=${name#\"$before\"}\n"
         "            choices+=\" ${name%% *}\"\n"
         "        fi\n"
         "    done\n"
         "    mapfile -t COMPREPLY < <(compgen -W \"$choices\" -- \"$word\" | sort -u)\n"
         "}\n"
         "complete -o default -F _tollgate tollgate");
}

int main(int argc, char **argv)
{
    if (argc < 2) {
        print_completion();
        return fflush(stdout) ? EXIT_FAILED : EXIT_DONE;
    }
    mkdir(argv[1], 0755);
    for (const struct command *command = commands; command < commands + COMMAND_COUNT; command++)
        if (!write_page(argv[1], command))
            return EXIT_FAILED;
    return write_overview(argv[1]) ? EXIT_DONE : EXIT_FAILED;
}
