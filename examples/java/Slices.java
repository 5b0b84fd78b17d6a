import com.sun.jna.ptr.LongByReference;
import com.sun.jna.ptr.PointerByReference;
import java.nio.ShortBuffer;

/** Keeps 16 MiB of slices off the Java heap, in a budget of 4 MiB. A second run decodes none. */
public final class Slices implements AutoCloseable {
    private static final DataCache C = DataCache.C;
    private static final int SLICE_COUNT = 32;
    private static final int SLICE_PIXELS = 512 * 512;

    private final long cache;
    private int decoded;
    private int wrong;

    private Slices(String directory) {
        DataCache.Options options = new DataCache.Options();
        options.memoryLimit = 4 << 20;
        options.directory = directory;

        LongByReference handle = new LongByReference();
        DataCache.check(C.datacache_open(options, handle));
        cache = handle.getValue();
    }

    private static short[] decode(int slice) {
        short[] pixels = new short[SLICE_PIXELS];
        for (int index = 0; index < pixels.length; index++) {
            pixels[index] = (short) (slice * 1000 + index);
        }
        return pixels;
    }

    private long pin(int slice) {
        DataCache.Id id = new DataCache.Id("study", "slice-" + slice);
        LongByReference pin = new LongByReference();
        while (DataCache.check(C.datacache_get(cache, id, DataCache.INT16, pin)) == DataCache.MISS) {
            DataCache.check(C.datacache_put(cache, id, DataCache.INT16, decode(slice), SLICE_PIXELS, null));
            decoded++;
        }
        return pin.getValue();
    }

    private void show(int slice) {
        long pin = pin(slice);
        try {
            PointerByReference data = new PointerByReference();
            LongByReference count = new LongByReference();
            DataCache.check(C.datacache_pin_data(pin, data, count));

            // The cache's own memory: it must not be used once the pin is released.
            ShortBuffer pixels = data.getValue()
                    .getByteBuffer(0, count.getValue() * Short.BYTES)
                    .asShortBuffer()
                    .asReadOnlyBuffer();
            wrong += pixels.equals(ShortBuffer.wrap(decode(slice))) ? 0 : 1;
        } finally {
            DataCache.check(C.datacache_pin_release(pin));
        }

        // A mistake with a handle is a status, not a crash of the virtual machine.
        if (C.datacache_pin_release(pin) != DataCache.ERROR_BAD_HANDLE) {
            throw new AssertionError("a pin was released twice");
        }
    }

    private void report() {
        DataCache.Stats stats = new DataCache.Stats();
        DataCache.check(C.datacache_get_stats(cache, stats));
        System.out.printf("decoded %d, with %d wrong slices, in at most %d KiB%n",
                decoded, wrong, stats.peakMemoryBytes >> 10);
    }

    @Override
    public void close() {
        DataCache.check(C.datacache_close(cache));
    }

    public static void main(String[] arguments) {
        try (Slices slices = new Slices(arguments.length > 0 ? arguments[0] : "cache")) {
            for (int step = 0; step < 2 * SLICE_COUNT; step++) {
                slices.show(step % SLICE_COUNT);
            }
            slices.report();
        }
    }
}
