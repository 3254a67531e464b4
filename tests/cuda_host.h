// Enough of CUDA to run the kernels on the host. A block's threads are fibers that switch at __syncthreads.
#include <ucontext.h>

#include <cmath>
#include <functional>
#include <memory>
#include <type_traits>
#include <utility>
#include <vector>

using std::cos, std::fabs, std::fmax, std::log, std::sin, std::sqrt;
#define __global__
#define __device__
#define __shared__ static

struct Dim { unsigned x, y; };
static Dim threadIdx, blockIdx, blockDim, gridDim;
static ucontext_t scheduler, *running;
static std::function<void()> body;
static bool waiting;

static void __syncthreads() {
    waiting = true;
    swapcontext(running, &scheduler);
}

static void run_block(bool synchronises) {
    const unsigned threads = blockDim.x * blockDim.y, room = 1 << 16;
    std::vector<ucontext_t> fibers(synchronises ? threads : 0);
    std::unique_ptr<char[]> stacks(new char[fibers.size() * room]);
    std::vector<bool> live(threads, true);
    for (unsigned i = 0; i < fibers.size(); ++i) {
        getcontext(&fibers[i]);
        fibers[i].uc_stack = {&stacks[i * room], 0, room};
        fibers[i].uc_link = &scheduler;
        makecontext(&fibers[i], [] { body(); }, 0);
    }
    // Backwards, so that a kernel that leans on the order of its threads fails.
    for (bool any = true; any;) {
        any = false;
        for (unsigned i = threads; i-- > 0;) {
            if (!live[i]) continue;
            threadIdx = {i % blockDim.x, i / blockDim.x};
            waiting = false;
            if (synchronises) swapcontext(&scheduler, running = &fibers[i]);
            else body();
            any |= live[i] = waiting;
        }
    }
}

template <class... A, std::size_t... I>
void call(void (*kernel)(A...), long long* values, std::index_sequence<I...>) { kernel((A)values[I]...); }

// Returns how many arguments have the wrong kind, and launches only if none has.
template <class... A>
int launch(void (*kernel)(A...), const unsigned* dims, long long* values, const bool* pointers, int count, bool sync) {
    static_assert(((std::is_pointer_v<A> || std::is_same_v<A, long long>) && ...), "scalars must be 64-bit");
    int wrong = count != sizeof...(A), i = 0;
    if (!wrong) ((wrong += pointers[i++] != std::is_pointer_v<A>), ...);
    if (wrong) return wrong;
    gridDim = {dims[0], dims[1]};
    blockDim = {dims[2], dims[3]};
    body = [=] { call(kernel, values, std::index_sequence_for<A...>()); };
    for (blockIdx.y = gridDim.y; blockIdx.y-- > 0;)
        for (blockIdx.x = gridDim.x; blockIdx.x-- > 0;) run_block(sync);
    return 0;
}
