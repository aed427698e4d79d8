/* Commands through libzmq.
 *
 *     cc -o client examples/client.c -lzmq && ./client [ENDPOINT]
 *
 * Fields are found by text search to keep this short. A real client uses a JSON parser. */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <zmq.h>

#define SILENCE_MS 1500
#define WORD_BYTES 256
#define FRAME_BYTES 65536 /* a status names every electrode */
#define MAX_AGE_S 0.5 /* compares two clocks: on another machine, keep them in step with NTP */

/* What follows the first `key` in the frame, or "". */
static const char *after(const char *frame, const char *key) {
    const char *found = strstr(frame, key);
    return found ? found + strlen(key) : "";
}

/* Copies the JSON string that `text` is inside. Gives 0 if it is empty, cut short or too long, or
 * has an escape other than \" and \\: acting on part of a label could mean the wrong movement. */
static int read_string(const char *text, char *out, size_t size) {
    size_t length = 0;
    for (; *text != '"'; text++) {
        if (*text == '\\' && *++text != '"' && *text != '\\') return 0;
        if (*text == '\0' || length == size - 1) return 0;
        out[length++] = *text;
    }
    out[length] = '\0';
    return length > 0;
}

static double age_s(const char *frame) {
    struct timespec now;
    timespec_get(&now, TIME_UTC);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9 - atof(after(frame, "\"time\":"));
}

int main(int argc, char **argv) {
    const char *endpoint = argc > 1 ? argv[1] : "tcp://127.0.0.1:5556";
    const int silence_ms = SILENCE_MS;
    void *socket = zmq_socket(zmq_ctx_new(), ZMQ_SUB);
    zmq_setsockopt(socket, ZMQ_RCVTIMEO, &silence_ms, sizeof silence_ms);
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "command ", 8); /* a prefix, hence the space */
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "status ", 7);
    if (zmq_connect(socket, endpoint) != 0) {
        fprintf(stderr, "cannot connect to %s: %s\n", endpoint, zmq_strerror(zmq_errno()));
        return 2;
    }

    char state[WORD_BYTES] = "";
    for (;;) {
        char frame[FRAME_BYTES] = "", word[WORD_BYTES] = "silence";
        if (zmq_recv(socket, frame, sizeof frame - 1, 0) >= 0) {
            if (age_s(frame) > MAX_AGE_S) continue;
            int is_command = strncmp(frame, "command ", 8) == 0;
            const char *key = is_command ? "\"label\":\"" : "\"state\":\"";
            if (!read_string(after(frame, key), word, sizeof word)) {
                printf("refused: a message that cannot be read whole\n");
                fflush(stdout);
                continue;
            }
            if (is_command) {
                printf("command: %s\n", word);
                fflush(stdout);
                continue;
            }
            if (strstr(frame, "\"armed\":false")) strcpy(word, "disarmed");
        }
        if (strcmp(word, state) != 0) {
            strcpy(state, word);
            printf(strcmp(state, "decoding") == 0 ? "ready\n" : "stop: %s\n", state);
            fflush(stdout);
        }
    }
}
