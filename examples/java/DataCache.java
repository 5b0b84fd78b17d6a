import com.sun.jna.Library;
import com.sun.jna.Memory;
import com.sun.jna.Native;
import com.sun.jna.Pointer;
import com.sun.jna.Structure;
import com.sun.jna.ptr.LongByReference;
import com.sun.jna.ptr.PointerByReference;
import java.nio.charset.StandardCharsets;

/** The part of datacache.h that the example uses. Every handle is a long, and every status an int. */
public interface DataCache extends Library {
    DataCache C = Native.load("datacache_c", DataCache.class);

    int OK = 0;
    int MISS = 1;
    int ERROR_BAD_HANDLE = -1000;
    int INT16 = 3;

    /** A struct that can grow may stop after the last field that is needed. */
    @Structure.FieldOrder({"structSize", "flags", "memoryLimit", "diskQuota", "directory"})
    class Options extends Structure {
        public int structSize;
        public int flags;
        public long memoryLimit;
        public long diskQuota;
        public String directory;

        public Options() {
            structSize = size();
        }
    }

    @Structure.FieldOrder({
        "structSize", "pressure", "io", "scanComplete", "memoryLimit", "memoryBytes", "peakMemoryBytes"
    })
    class Stats extends Structure {
        public int structSize;
        public int pressure;
        public int io;
        public int scanComplete;
        public long memoryLimit;
        public long memoryBytes;
        public long peakMemoryBytes;

        public Stats() {
            structSize = size();
        }
    }

    @Structure.FieldOrder({"group", "item", "groupSize", "itemSize", "persistence"})
    class Id extends Structure {
        public Pointer group;
        public Pointer item;
        public long groupSize;
        public long itemSize;
        public int persistence;

        public Id(String groupName, String itemName) {
            byte[] groupBytes = groupName.getBytes(StandardCharsets.UTF_8);
            byte[] itemBytes = itemName.getBytes(StandardCharsets.UTF_8);
            group = copy(groupBytes);
            item = copy(itemBytes);
            groupSize = groupBytes.length;
            itemSize = itemBytes.length;
        }

        private static Memory copy(byte[] bytes) {
            Memory memory = new Memory(Math.max(bytes.length, 1));
            memory.write(0, bytes, 0, bytes.length);
            return memory;
        }
    }

    String datacache_error_message();

    int datacache_open(Options options, LongByReference cache);

    int datacache_close(long cache);

    int datacache_put(long cache, Id id, int element, short[] data, long count, Pointer options);

    int datacache_get(long cache, Id id, int element, LongByReference pin);

    int datacache_pin_data(long pin, PointerByReference data, LongByReference count);

    int datacache_pin_release(long pin);

    int datacache_get_stats(long cache, Stats stats);

    /** Throws for an error, and returns any other status. */
    static int check(int status) {
        if (status < 0) {
            throw new IllegalStateException(C.datacache_error_message());
        }
        return status;
    }
}
