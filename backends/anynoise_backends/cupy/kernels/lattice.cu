// The normalised lattice of anynoise_backends/portable/lattice.py, for a compile-time ORDER.

#define TAPS (2 * ORDER + 1)
#define TILE 32
// A short state lives in registers. A long one cannot, and would only compile slowly.
constexpr int UNROLLED = ORDER <= 32 ? 32 : 1;

// Stages that have not yet joined in pass the signal through. `state` has a spare last element.
__device__ inline real advance(real forward, const real* taps, long long joined, real* state) {
#pragma unroll UNROLLED
    for (int m = ORDER - 1; m >= 0; --m) {
        if (m >= joined) continue;
        const real backward = state[m];
        state[m + 1] = taps[m] * forward + taps[ORDER + m] * backward;
        forward = taps[ORDER + m] * forward - taps[m] * backward;
    }
    state[0] = forward;
    return forward * taps[2 * ORDER];
}

// A thread takes one piece, `span` steps of one signal, and a block has TILE threads. Steps move through
// a shared tile, so that neighbouring threads read and write neighbouring addresses.
// `states` is (ORDER, pieces). With `keep` 0, only the end states are written.
extern "C" __global__ void lattice_series(const real* noise, const real* taps, long long models, long long rows,
                                          long long signals, long long steps, long long span, long long position,
                                          long long keep, real* states, real* out) {
    __shared__ real tile[TILE][TILE + 1];
    __shared__ long long origins[TILE], lengths[TILE];
    const long long segments = (steps + span - 1) / span, pieces = signals * segments;
    const int lane = threadIdx.x;
    for (long long piece = INDEX(x); piece - lane < pieces; piece += STRIDE(x)) {
        const bool active = piece < pieces;
        const long long signal = piece / segments, begin = piece % segments * span;
        const long long length = !active ? 0 : steps - begin < span ? steps - begin : span;
        const real* own = taps + signal % models * rows * TAPS;
        real state[ORDER + 1], row[TAPS];
        for (int m = 0; m < ORDER; ++m) state[m] = active ? states[m * pieces + piece] : 0;
        origins[lane] = signal * steps + begin;
        lengths[lane] = length;
        __syncthreads();
        for (long long done = 0; done < span; done += TILE) {
            for (int r = 0; r < TILE; ++r)
                if (done + lane < lengths[r]) tile[r][lane] = noise[origins[r] + done + lane];
            __syncthreads();
            for (long long t = done; t < done + TILE && t < length; ++t) {
                if (t == 0 || rows > 1)
#pragma unroll UNROLLED
                    for (int j = 0; j < TAPS; ++j) row[j] = own[(rows > 1 ? begin + t : 0) * TAPS + j];
                tile[lane][t - done] = advance(tile[lane][t - done], row, position + begin + t, state);
            }
            __syncthreads();
            for (int r = 0; keep && r < TILE; ++r)
                if (done + lane < lengths[r]) out[origins[r] + done + lane] = tile[r][lane];
            __syncthreads();
        }
        for (int m = 0; active && m < ORDER; ++m) states[m * pieces + piece] = state[m];
    }
}

// A thread takes one column of one signal. `states` is (signals, ORDER, width).
extern "C" __global__ void lattice_columns(const real* noise, const real* taps, long long models, long long rows,
                                           long long signals, long long steps, long long width, long long position,
                                           real* states, real* out) {
    for (long long item = INDEX(x); item < signals * width; item += STRIDE(x)) {
        const long long signal = item / width, column = item % width;
        const real* own = taps + signal % models * rows * TAPS;
        real state[ORDER + 1];
        for (int m = 0; m < ORDER; ++m) state[m] = states[(signal * ORDER + m) * width + column];
        for (long long t = 0; t < steps; ++t) {
            const long long place = (signal * steps + t) * width + column;
            out[place] = advance(noise[place], own + (rows > 1 ? t : 0) * TAPS, position + t, state);
        }
        for (int m = 0; m < ORDER; ++m) states[(signal * ORDER + m) * width + column] = state[m];
    }
}
