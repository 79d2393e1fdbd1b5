/* What libFuzzer calls. The build names the target. */
#include "tests/fuzz/targets.h"

#ifndef TARGET
#define TARGET fuzz_packets
#endif

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    TARGET((struct span){data, size});
    return 0;
}
