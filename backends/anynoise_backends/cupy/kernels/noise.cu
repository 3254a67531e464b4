// White noise, as anynoise_backends/portable/noise.py defines it.

__device__ inline void mix(unsigned& x0, unsigned& x1, int rotation) {
    x0 += x1;
    x1 = ((x1 << rotation) | (x1 >> (32 - rotation))) ^ x0;
}

__device__ inline unsigned long long threefry(unsigned long long key, unsigned long long counter) {
    const unsigned k0 = (unsigned)key, k1 = (unsigned)(key >> 32);
    const unsigned keys[3] = {k0, k1, k0 ^ k1 ^ 0x1BD11BDAu};
    const int rotations[8] = {13, 15, 26, 6, 17, 29, 16, 24};
    unsigned x0 = (unsigned)counter + k0, x1 = (unsigned)(counter >> 32) + k1;
#pragma unroll
    for (int group = 0; group < 5; ++group) {
#pragma unroll
        for (int round = 0; round < 4; ++round) mix(x0, x1, rotations[group % 2 * 4 + round]);
        x0 += keys[(group + 1) % 3];
        x1 += keys[(group + 2) % 3] + group + 1;
    }
    return x0 | (unsigned long long)x1 << 32;
}

// Threads run over pairs of positions in x and over signals in y. Each derives its signal's key once.
extern "C" __global__ void normal(long long key, long long first, long long offset, long long signals,
                                  long long length, real* out) {
    const long long skip = offset & 1, pairs = (skip + length + 1) / 2;
    for (long long signal = INDEX(y); signal < signals; signal += STRIDE(y)) {
        const unsigned long long own = threefry(key, (unsigned long long)first + signal);
        for (long long pair = INDEX(x); pair < pairs; pair += STRIDE(x)) {
            const unsigned long long bits = threefry(own, offset / 2 + pair);
            const unsigned w0 = (unsigned)bits, w1 = (unsigned)(bits >> 32);
            const real unit = real(1) / 16777216, low = real((w0 & 255) << 8 | (w1 & 255)) + real(0.5);
            const real radius = sqrt(-2 * log(real(w0 >> 8) * unit + low * (unit / 65536)));
            const real turned = (real(w1 >> 8) - 8388608 + real(0.5)) * (unit * real(6.283185307179586));
            const long long place = 2 * pair - skip;
            if (place >= 0) out[signal * length + place] = -radius * cos(turned);
            if (place + 1 < length) out[signal * length + place + 1] = -radius * sin(turned);
        }
    }
}
