#include "control/console/tokens.h"

#include <errno.h>
#include <fcntl.h>
#include <gcrypt.h>
#include <unistd.h>

#include "common/file.h"
#include "common/log.h"
#include "common/number.h"
#include "common/text.h"

#define TOKEN_LEN_MIN 16

/* Digests are compared, so the time that a comparison takes tells nothing about a token. */
static void digest(struct span token, uint8_t out[32])
{
    gcry_md_hash_buffer(GCRY_MD_SHA256, out, token.data, token.len);
}

static int make_if_absent(const char *path)
{
    uint64_t random[3];
    char text[sizeof random * 2 + 1];
    char *end = text;
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

    if (fd < 0)
        return errno == EEXIST ? 0 : log_errno("cannot create %s", path);
    gcry_randomize(random, sizeof random, GCRY_STRONG_RANDOM);
    for (size_t i = 0; i < COUNT_OF(random); i++)
        end = number_format_hex(end, random[i], 16);
    *end = '\n';
    int error = file_write(fd, (struct span){(uint8_t *)text, sizeof text}) < 0 || fsync(fd) < 0
                    ? log_errno("cannot write %s", path)
                    : 0;
    close(fd);
    if (error)
        unlink(path);
    return error;
}

static int add(struct tokens *tokens, const char *user, const char *path)
{
    struct token *token = &tokens->items[tokens->count];
    struct buffer text = {0};
    int error = text_load(path, 4 * KIB, &text);
    struct span secret = text_trim(buffer_span(&text));

    if (!error && (secret.len < TOKEN_LEN_MIN || text_plain_len(secret) < secret.len))
        error = log_fail(-EINVAL,
                         "%s must hold one line of at least %d ASCII characters; make one with: openssl rand -hex 24",
                         path, TOKEN_LEN_MIN);
    if (!error)
        digest(secret, token->digest);
    for (const struct token *other = tokens->items; !error && other < token; other++)
        if (!memcmp(other->digest, token->digest, sizeof token->digest))
            error = log_fail(-EINVAL, "%s and %s have the same token; give each user their own", other->user, user);
    token->user = user;
    tokens->count += !error;
    buffer_free(&text);
    return error;
}

int tokens_load(struct tokens *tokens, const struct console_settings *settings, const char *state_dir)
{
    char *path = memory_format("%s/" ADMIN_TOKEN_FILE, state_dir);

    gcry_check_version(NULL);
    *tokens = (struct tokens){memory_alloc((settings->users.count + 1) * sizeof *tokens->items), 0};
    int error = make_if_absent(path);
    if (!error)
        error = add(tokens, "admin", path);
    for (size_t i = 0; i < settings->users.count && !error; i++)
        error = add(tokens, settings->users.items[i].name, settings->users.items[i].token_file);
    free(path);
    return error;
}

const char *tokens_identify(const struct tokens *tokens, const char *authorization)
{
    struct span given = span_of(authorization);
    uint8_t wanted[32];

    if (!span_equal_nocase(span_cut(&given, ' '), SPAN("bearer")) || !given.len)
        return NULL;
    digest(span_trim(given), wanted);
    for (size_t i = 0; i < tokens->count; i++)
        if (!memcmp(tokens->items[i].digest, wanted, sizeof wanted))
            return tokens->items[i].user;
    return NULL;
}
