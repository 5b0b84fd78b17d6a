/* Plays 8 MiB of frames twice through a budget of 2 MiB. A second run renders none.
 * Usage: frames DIRECTORY */

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include <datacache/datacache.h>

enum { frame_count = 64, frame_pixels = 256 * 256 };

struct job {
    datacache_cache cache;
    int frame;
};

static void check(datacache_status status) {
    if (status < 0) {
        fprintf(stderr, "%s: %s\n", datacache_status_name(status), datacache_error_message());
        exit(EXIT_FAILURE);
    }
}

static uint16_t pixel_of(int frame, int index) {
    return (uint16_t)(frame * 1000 + index);
}

/* The cache calls this on a miss. It renders straight into a pooled buffer. */
static datacache_status render(void* context, datacache_buffer* buffer, datacache_item_options* options) {
    const struct job* job = context;
    void* data = NULL;
    const datacache_status status =
        datacache_alloc(job->cache, DATACACHE_UINT16, frame_pixels, buffer, &data);
    if (status != DATACACHE_OK) {
        return status;
    }

    uint16_t* pixels = data;
    for (int index = 0; index < frame_pixels; ++index) {
        pixels[index] = pixel_of(job->frame, index);
    }
    options->priority = job->frame == 0 ? DATACACHE_PRIORITY_HIGH : DATACACHE_PRIORITY_NORMAL;
    return DATACACHE_OK;
}

/* Returns the number of wrong pixels. */
static int show(datacache_cache cache, int frame) {
    char name[32];
    snprintf(name, sizeof name, "frame-%d", frame);
    const datacache_id id = datacache_text_id("clip", name);

    struct job job = {cache, frame};
    datacache_pin pin = 0;
    check(datacache_get_or_load(cache, &id, DATACACHE_UINT16, render, &job, &pin));

    const void* data = NULL;
    uint64_t count = 0;
    check(datacache_pin_data(pin, &data, &count));

    const uint16_t* pixels = data;
    int wrong = frame_pixels - (int)count;
    for (int index = 0; index < (int)count; ++index) {
        wrong += pixels[index] != pixel_of(frame, index);
    }

    check(datacache_pin_release(pin));
    return wrong;
}

int main(int argc, char** argv) {
    if (argc != 2) {
        fprintf(stderr, "Usage: frames DIRECTORY\n");
        return EXIT_FAILURE;
    }

    const datacache_options options = {
        .struct_size = sizeof options, .memory_limit = 2 << 20, .directory = argv[1]};
    datacache_cache cache = 0;
    check(datacache_open(&options, &cache));

    int wrong = 0;
    for (int step = 0; step < 2 * frame_count; ++step) {
        wrong += show(cache, step % frame_count);
    }

    datacache_stats stats = {.struct_size = sizeof stats};
    check(datacache_get_stats(cache, &stats));
    check(datacache_close(cache));

    printf("rendered %" PRIu64 ", with %d wrong pixels, in at most %" PRIu64 " KiB\n", stats.loads, wrong,
           stats.peak_memory_bytes >> 10);
    return wrong == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
