// The Levinson-Durbin recursion, a thread for each system. Arrays are (lags, systems), so access coalesces.

extern "C" __global__ void levinson(const real* acov, long long systems, long long order, real* coefficients,
                                    real* variance, real* reflection) {
    for (long long system = INDEX(x); system < systems; system += STRIDE(x)) {
        const real* r = acov + system;
        real* a = coefficients + system;
        real error = r[0];
        for (long long m = 0; m < order; ++m) {
            real total = r[(m + 1) * systems];
            for (long long j = 0; j < m; ++j) total += a[j * systems] * r[(m - j) * systems];
            const real k = -total / error;
            for (long long j = 0; j < (m + 1) / 2; ++j) {
                const real low = a[j * systems], high = a[(m - 1 - j) * systems];
                a[j * systems] = low + k * high;
                a[(m - 1 - j) * systems] = high + k * low;
            }
            a[m * systems] = reflection[m * systems + system] = k;
            error *= (1 - k) * (1 + k);
        }
        variance[system] = error;
    }
}
